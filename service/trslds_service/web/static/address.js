// What a view shows is kept in the address, after its route, so that Back, a reload and a link all bring it back.

export const route = () => location.hash.slice(1).split("?")[0] || "/";

/** The settings of the view that is opening. Once it is left, it can no longer change the address. */
export function addressOf(signal) {
  const [own, settings] = [route(), new URLSearchParams(location.hash.replace(/^[^?]*/, ""))];
  const isOpen = () => !signal.aborted && route() === own;
  return {
    get: (name) => settings.get(name),
    /** An empty value takes a setting out. It makes no new entry in the history. */
    set(changes) {
      for (const [name, value] of Object.entries(changes)) {
        if (value == null || value === "") settings.delete(name);
        else settings.set(name, value);
      }
      const query = String(settings).replaceAll("%2C", ",");
      if (isOpen()) history.replaceState(history.state, "", `#${own}${query && "?"}${query}`);
    },
    /** For what Back and a reload should bring back, but a link should not. */
    keep(name, value) {
      if (isOpen()) history.replaceState({ ...history.state, [name]: value }, "");
    },
    recalled: (name) => history.state?.[name],
  };
}

/** Gives each control the value that the address holds for it, if that is one that it can take. */
export function recall(address, controls, prefix = "") {
  for (const control of controls) {
    const value = address.get(prefix + control.name);
    const offered = !control.options || [...control.options].some((option) => option.value === value);
    if (value !== null && offered) control.value = value;
  }
}

export function remember(address, controls, prefix = "") {
  address.set(Object.fromEntries([...controls].map((control) => [prefix + control.name, control.value.trim()])));
}
