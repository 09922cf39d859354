import {
  defineModule,
  LSI_DATA_L4,
  LSI_ERROR,
  LSI_FLAG_ENABLED,
  LSI_FLAG_TRANSFORM,
  LSI_HKPT_L4_RECVING,
} from "heddle";

// With updatetcpout, a listener speaks HTTP in hexadecimal:
//   printf 'GET /hellohandler HTTP/1.0\r\n\r\n' | xxd -p | nc 127.0.0.1 PORT | xxd -r -p
export default defineModule({
  about: "Decodes all that a client sends from hexadecimal",
  serverhook: [
    {
      index: LSI_HKPT_L4_RECVING,
      flag: LSI_FLAG_ENABLED | LSI_FLAG_TRANSFORM,
      cb({ session, ptr1, stream_read_next }) {
        // ptr1 is where the output goes. It can take the input first, since that only shrinks.
        const count = stream_read_next(ptr1);
        if (count <= 0) return count;
        const text = Buffer.from(ptr1.subarray(0, count)).toString("latin1").replace(/\s/g, "");
        if (/[^\da-f]/i.test(text)) return LSI_ERROR; // closes the connection
        // A read can end between the two digits of a byte.
        const digits = (session.get_module_data<string>(LSI_DATA_L4) ?? "") + text;
        const bytes = Buffer.from(digits, "hex");
        session.set_module_data(LSI_DATA_L4, digits.slice(bytes.length * 2));
        ptr1.set(bytes);
        return bytes.length;
      },
    },
  ],
});
