import type { BusboyInstance } from "@fastify/busboy";
import { checkInteger, invalidArgument } from "../../api/arguments.js";
import type { ReqArgs, ReqArgsOptions, UploadedFile } from "../../api/body.js";
import { HeddleError, messageOf } from "../../api/errors.js";
import { bodyTooLarge, decodeBody } from "../../session/body-text.js";
import { lazyPackage } from "../../session/lazy.js";
import { TempFile } from "../../session/temp-file.js";
import type { Exchange } from "./exchange.js";

const busboy = lazyPackage<typeof import("@fastify/busboy")>("@fastify/busboy");

const READ_BYTES = 64 * 1024;

type ArgLimits = Required<ReqArgsOptions>;
export type FormBody = Omit<ReqArgs, "query">;

export function checkArgOptions({
  max_fields = 1000,
  max_files = 20,
  max_file_size,
  ...unknown
}: ReqArgsOptions = {}): ArgLimits {
  for (const name of Object.keys(unknown))
    throw invalidArgument("An option of parse_req_args", "max_fields, max_files or max_file_size", name);
  checkInteger("max_fields", max_fields);
  checkInteger("max_files", max_files);
  if (max_file_size !== undefined) checkInteger("max_file_size", max_file_size);
  return { max_fields, max_files, max_file_size: max_file_size ?? Infinity };
}

/** Parses a form as it arrives, so that one past a limit is refused early. The body stays readable. */
export async function parseForm(exchange: Exchange, limits: ArgLimits): Promise<FormBody> {
  const type = exchange.request.header("content-type") ?? "";
  if (!exchange.body.expected) return { fields: new URLSearchParams(), files: [] };
  if (/^multipart\/form-data\b/i.test(type)) return parseMultipart(exchange, type, limits);
  if (/^application\/x-www-form-urlencoded\b/i.test(type)) return parseUrlencoded(exchange, type, limits);
  return { fields: new URLSearchParams(), files: [] };
}

async function* piecesOf(exchange: Exchange): AsyncGenerator<Uint8Array> {
  const { body } = exchange;
  const buffer = body.keep();
  if (body.unread.lostItsStart) {
    const advice = "call it before read_req_body, or call set_req_wait_full_body() first";
    throw new HeddleError("HEDDLE_BODY_CONSUMED", `parse_req_args needs the whole body: ${advice}`);
  }
  for (let offset = 0; ; ) {
    if (exchange.finished || (body.stopped && !body.arrived))
      throw new HeddleError("HEDDLE_SESSION_ABORTED", "The request body was cut");
    const piece = buffer.read(offset, READ_BYTES);
    offset += piece.length;
    if (piece.length > 0) yield piece;
    else if (body.arrived) return;
    else await new Promise<void>((resolve) => body.whenChanged(resolve));
    // A large body on disk must not hold up the loop.
    if (piece.length === READ_BYTES) await new Promise(setImmediate);
  }
}

async function parseUrlencoded(exchange: Exchange, type: string, limits: ArgLimits): Promise<FormBody> {
  const { maxBufferedBody } = exchange.core.config.limits;
  const pieces: Uint8Array[] = [];
  let size = 0;
  for await (const piece of piecesOf(exchange)) {
    size += piece.length;
    if (Math.max(size, exchange.body.length ?? 0) > maxBufferedBody) {
      throw bodyTooLarge("The form", maxBufferedBody, "limits.maxBufferedBody");
    }
    pieces.push(piece);
  }
  const text = decodeBody(Buffer.concat(pieces), type);
  const field = /[^&]+/g;
  for (let count = 1; field.test(text); count++) {
    if (count > limits.max_fields)
      throw bodyTooLarge("The number of form fields", limits.max_fields, "max_fields");
  }
  // The leading separator keeps URLSearchParams from dropping a first "?".
  return { fields: new URLSearchParams(`&${text}`), files: [] };
}

async function parseMultipart(exchange: Exchange, type: string, limits: ArgLimits): Promise<FormBody> {
  const form: FormBody = { fields: new URLSearchParams(), files: [] };
  try {
    const parser = createParser(exchange, type, limits, form);
    const finished = new Promise((resolve, reject) =>
      parser.on("finish", () => resolve(form)).on("error", reject),
    );
    const feed = async (): Promise<unknown> => {
      for await (const piece of piecesOf(exchange)) {
        await Promise.race([finished, new Promise((resolve) => parser.write(piece, resolve))]);
      }
      parser.end();
      return finished;
    };
    await Promise.race([finished, feed()]);
    return form;
  } catch (cause) {
    if (cause instanceof HeddleError) throw cause;
    throw new HeddleError("HEDDLE_BODY_MALFORMED", `The multipart body is malformed: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function createParser(exchange: Exchange, type: string, limits: ArgLimits, form: FormBody): BusboyInstance {
  const { maxBufferedBody } = exchange.core.config.limits;
  const parser = new (busboy().Busboy)({
    headers: { "content-type": type },
    limits: {
      fields: limits.max_fields,
      files: limits.max_files,
      fieldSize: maxBufferedBody,
      parts: Infinity,
    },
  });
  const fail = (error: unknown): void => void parser.emit("error", error);
  let textBytes = 0;
  parser.on("fieldsLimit", () =>
    fail(bodyTooLarge("The number of form fields", limits.max_fields, "max_fields")),
  );
  parser.on("filesLimit", () =>
    fail(bodyTooLarge("The number of uploaded files", limits.max_files, "max_files")),
  );
  parser.on("field", (name, value, _nameCut, valueCut) => {
    textBytes += value.length;
    if (valueCut || textBytes > maxBufferedBody)
      fail(bodyTooLarge("The form's text", maxBufferedBody, "limits.maxBufferedBody"));
    else form.fields.append(name ?? "", value);
  });
  parser.on("file", (field, stream, filename, _encoding, content_type) => {
    stream.on("error", fail);
    try {
      const file = exchange.extras.own(new TempFile(exchange.core.spool, true));
      const upload: UploadedFile = {
        field,
        filename: filename ?? "",
        content_type,
        size: 0,
        path: file.path,
      };
      form.files.push(upload);
      stream.on("data", (piece: Buffer) => {
        try {
          upload.size += piece.length;
          if (upload.size > limits.max_file_size)
            throw bodyTooLarge("An uploaded file", limits.max_file_size, "max_file_size");
          file.append(piece);
        } catch (error) {
          fail(error);
        }
      });
    } catch (error) {
      stream.resume();
      fail(error);
    }
  });
  return parser;
}
