// Importing this file makes the thread's Request, Response and fetch aware of the stand-ins. The classes are
// proxies of Node's own, so prototypes, subclasses and instanceof are as they were.
import { noteFetched } from "./content-encoding.js";
import { IncomingRequest, NativeRequest } from "./incoming-request.js";
import { NativeResponse, SimpleResponse } from "./simple-response.js";
import { REAL } from "./stand-in.js";

function unwrapped(args: unknown[]): unknown[] {
  if (IncomingRequest.is(args[0])) args[0] = args[0][REAL]();
  return args;
}

const RequestProxy: typeof Request = new Proxy(NativeRequest, {
  construct: (target, args, subclass) =>
    Reflect.construct(target, unwrapped(args), subclass === RequestProxy ? target : subclass),
});

const ResponseProxy: typeof Response = new Proxy(NativeResponse, {
  construct(target, args, subclass) {
    if (subclass !== ResponseProxy) return Reflect.construct(target, args, subclass);
    return SimpleResponse.from(args[0], args[1]) ?? new target(args[0], args[1]);
  },
});

const nativeJson = NativeResponse.json;
Object.assign(NativeResponse, {
  json(data: unknown, init?: ResponseInit) {
    const text = JSON.stringify(data);
    if (text === undefined) return nativeJson(data, init);
    return SimpleResponse.from(text, init, "application/json") ?? nativeJson(data, init);
  },
});

NativeRequest.prototype.constructor = globalThis.Request = RequestProxy;
NativeResponse.prototype.constructor = globalThis.Response = ResponseProxy;
globalThis.fetch = new Proxy(globalThis.fetch, {
  apply: (target, self, args) =>
    (Reflect.apply(target, self, unwrapped(args)) as Promise<Response>).then(noteFetched),
});
