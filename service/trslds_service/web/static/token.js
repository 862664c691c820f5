// The API token: taken from the address that the service printed, or else asked for. It is kept for this tab.

const KEY = "trslds-token";
const USABLE = /^[\x20-\x7e]+$/;
let asking = null;

const address = new URL(location.href);
if (address.searchParams.has("token")) {
  const given = address.searchParams.get("token");
  if (USABLE.test(given)) sessionStorage.setItem(KEY, given);
  // So that a link that is copied from the page does not give the token away.
  address.searchParams.delete("token");
  history.replaceState(null, "", address);
}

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
      if (!USABLE.test(given)) return complain("A token holds only ASCII letters, digits and signs.");
      sessionStorage.setItem(KEY, given);
      dialog.onclose = null;
      dialog.close();
      resolve();
    };
  });
}
