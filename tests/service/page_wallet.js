// A wallet that announces itself by EIP-6963, and passes each request to Python.
{
  const listeners = new Set();
  const provider = {
    async request({ method, params = [] }) {
      const { result, error, events } = await window.walletRequest(method, params);
      for (const [name, value] of events) window.walletEmit(name, value);
      if (error) throw Object.assign(new Error(error.message), error);
      return result;
    },
    on: (name, listener) => listeners.add({ name, listener }),
    removeListener(name, listener) {
      for (const each of listeners) {
        if (each.name === name && each.listener === listener) listeners.delete(each);
      }
    },
  };
  window.walletEmit = (name, value) => {
    for (const each of [...listeners]) if (each.name === name) each.listener(value);
  };
  const announce = async () => {
    const detail = Object.freeze({ info: await window.walletInfo(), provider });
    window.dispatchEvent(new CustomEvent("eip6963:announceProvider", { detail }));
  };
  window.addEventListener("eip6963:requestProvider", announce);
  announce();
}
