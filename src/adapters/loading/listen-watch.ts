import { Server } from "node:net";

const watches = new Set<ListenWatch>();
let nativeListen = Server.prototype.listen;
let isInstalled = false;

function watchedListen(this: Server, ...args: unknown[]): Server {
  // Of Node's servers, only those for HTTP have this.
  const current = "setTimeout" in this ? [...watches] : [];
  for (const watch of current) watch.sawListen = true;
  if (!current.some((watch) => watch.prevents)) return Reflect.apply(nativeListen, this, args);
  // The file goes on to its end, so that the message can tell what it exports.
  const callback = args.at(-1);
  if (typeof callback === "function") this.once("listening", callback as () => void);
  this.address = () => ({ address: "127.0.0.1", family: "IPv4", port: 0 });
  process.nextTick(() => this.emit("listening"));
  return this;
}

/** Notices an HTTP server's `listen()` while a file loads. */
export class ListenWatch {
  sawListen = false;

  /** @param prevents whether the port is kept from opening. */
  constructor(readonly prevents: boolean) {
    if (!isInstalled) {
      isInstalled = true;
      nativeListen = Server.prototype.listen;
      Server.prototype.listen = watchedListen;
    }
    watches.add(this);
  }

  stop(): void {
    watches.delete(this);
    // A package may have wrapped it meanwhile, and then it stays.
    if (watches.size > 0 || Server.prototype.listen !== watchedListen) return;
    Server.prototype.listen = nativeListen;
    isInstalled = false;
  }
}
