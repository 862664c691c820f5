// The API token: asked for when the service wants one, and kept for this tab.

const KEY = "trslds-token";
let asking = null;

export const token = () => sessionStorage.getItem(KEY);

/** Resolves once there is another token than the one refused. Requests that were refused together share one dialog. */
export function newToken(refused) {
  if (token() !== refused) return Promise.resolve();
  asking ??= ask(refused ? "The service refused that token." : "").finally(() => (asking = null));
  return asking;
}

function ask(complaint) {
  const dialog = document.querySelector("dialog");
  const input = dialog.querySelector("input");
  const complain = (text) => {
    dialog.querySelector(".error").textContent = text;
    input.ariaInvalid = String(Boolean(text));
  };
  input.value = "";
  complain(complaint);
  dialog.showModal();
  return new Promise((resolve) => {
    // Nothing works without the token, so Escape leads back here.
    dialog.onclose = () => asking && !dialog.open && dialog.showModal();
    dialog.querySelector("form").onsubmit = (event) => {
      event.preventDefault();
      const given = input.value.trim();
      if (!/^[\x20-\x7e]+$/.test(given)) return complain("A token holds only ASCII letters, digits and signs.");
      sessionStorage.setItem(KEY, given);
      dialog.onclose = null;
      dialog.close();
      resolve();
    };
  });
}
