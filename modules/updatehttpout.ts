import {
  defineModule,
  type FilterParam,
  LSI_CBFO_BUFFERED,
  LSI_DATA_HTTP,
  LSI_ERROR,
  LSI_FLAG_DECOMPRESS_REQUIRED,
  LSI_FLAG_PROCESS_STATIC,
  LSI_FLAG_TRANSFORM,
  LSI_HKPT_RECV_RESP_BODY,
  LSI_HKPT_RECV_RESP_HEADER,
} from "heddle";

// Read as Latin-1, each byte is one character, so a piece that ends inside a UTF-8 sequence comes to no harm.
const spaceOut = (bytes: Uint8Array): Uint8Array =>
  Buffer.from(Buffer.from(bytes).toString("latin1").replace(/[a-z]/gi, "$& "), "latin1");

/** The shape of any transforming output filter: take no new input until the last output has gone. */
function filter(param: FilterParam): number {
  const held = param.session.get_module_data<Uint8Array>(LSI_DATA_HTTP);
  const output = held ?? spaceOut(param.ptr1);
  const written = param.stream_write_next(output);
  if (written < 0) return LSI_ERROR;
  const rest = written < output.length ? output.subarray(written) : undefined;
  param.session.set_module_data(LSI_DATA_HTTP, rest);
  if (rest) param.flag_out |= LSI_CBFO_BUFFERED;
  return held ? 0 : param.len1;
}

export default defineModule({
  about: "Puts a space after each letter of a plain-text response",
  serverhook: [
    {
      index: LSI_HKPT_RECV_RESP_HEADER,
      cb({ session }) {
        const isText = session.get_resp_header("Content-Type")?.startsWith("text/plain") ?? false;
        session.enable_hook(isText && session.get_status_code() !== 206, [LSI_HKPT_RECV_RESP_BODY]);
      },
    },
    {
      index: LSI_HKPT_RECV_RESP_BODY,
      cb: filter,
      // Without LSI_FLAG_ENABLED, the filter is off until the hook above turns it on.
      flag: LSI_FLAG_TRANSFORM | LSI_FLAG_DECOMPRESS_REQUIRED | LSI_FLAG_PROCESS_STATIC,
    },
  ],
});
