import type { X509Certificate } from "node:crypto";
import type { AddressInfo } from "node:net";
import { Duplex } from "node:stream";
import type { Peer } from "../../session/request-head.js";

const familyOf = (ip: string): string => (ip.includes(":") ? "IPv6" : "IPv4");
const OPTIONS = { decodeStrings: false };

/** The members of `net.Socket` and `tls.TLSSocket` that describe a connection. The event loop has the real one. */
export abstract class PeerSocket extends Duplex {
  bytesRead = 0;
  bytesWritten = 0;
  timeout: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor() {
    super(OPTIONS);
  }

  protected abstract get peer(): Peer;

  get remoteAddress(): string {
    return this.peer.ip;
  }

  get remotePort(): number {
    return this.peer.port;
  }

  get remoteFamily(): string {
    return familyOf(this.peer.ip);
  }

  get localAddress(): string {
    return this.peer.localIp;
  }

  get localPort(): number {
    return this.peer.localPort;
  }

  get localFamily(): string {
    return familyOf(this.peer.localIp);
  }

  get encrypted(): true | undefined {
    return this.peer.secure || undefined;
  }

  /** Middleware that stands behind a proxy sets this. */
  set encrypted(value: true | undefined) {
    Object.defineProperty(this, "encrypted", { value, writable: true, configurable: true });
  }

  get authorized(): boolean | undefined {
    return this.peer.secure ? this.peer.clientCertificate !== undefined : undefined;
  }

  get connecting(): boolean {
    return false;
  }

  get pending(): boolean {
    return this.destroyed;
  }

  get readyState(): string {
    if (this.writable) return this.readable ? "open" : "writeOnly";
    return this.readable ? "readOnly" : "closed";
  }

  address(): AddressInfo {
    return { address: this.localAddress, family: this.localFamily, port: this.localPort };
  }

  getProtocol(): string | null {
    return this.peer.tlsVersion ?? null;
  }

  getCipher(): { name?: string; version?: string } {
    return { name: this.peer.tlsCipher, version: this.peer.tlsVersion };
  }

  getPeerX509Certificate(): X509Certificate | undefined {
    const { clientCertificate } = this.peer;
    const { X509Certificate } = process.getBuiltinModule("node:crypto");
    return clientCertificate ? new X509Certificate(Buffer.from(clientCertificate, "base64")) : undefined;
  }

  getPeerCertificate(): object {
    return this.getPeerX509Certificate()?.toLegacyObject() ?? {};
  }

  setTimeout(ms: number, callback?: () => void): this {
    if (this.destroyed) return this;
    this.stopTimer();
    this.timeout = ms;
    if (ms > 0) this.#timer = setTimeout(() => this.emit("timeout"), Math.min(ms, 2 ** 31 - 1)).unref();
    if (callback && ms > 0) this.once("timeout", callback);
    else if (callback) this.off("timeout", callback);
    return this;
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }

  ref(): this {
    return this;
  }

  unref(): this {
    return this;
  }

  destroySoon(): void {
    if (this.writableFinished) this.destroy();
    else this.end(() => this.destroy());
  }

  resetAndDestroy(): this {
    return this.destroy();
  }

  protected noteActivity(): void {
    this.#timer?.refresh();
  }

  protected stopTimer(): void {
    if (this.#timer) clearTimeout(this.#timer);
    this.#timer = undefined;
  }
}
