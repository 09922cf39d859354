import type { ReqArgs, UploadedFile } from "../../api/body.js";
import type { TempFile } from "../../session/temp-file.js";
import type { FormLimits } from "./form-limits.js";
import { appendValue, encodingOf, FormDecoder, quoted, type RawField } from "./form-text.js";
import { MultipartReader, type PartSink } from "./multipart.js";
import { type PartHead, parametersOf, readPartHead, withoutFolders } from "./part-head.js";
import { UrlencodedReader } from "./urlencoded.js";

export type Form = Omit<ReqArgs, "query">;

export interface FormSource {
  contentType: string;
  /** The body's length, if it is known ahead. */
  length: number | undefined;
  /** The body, in pieces that are small enough to parse between two turns of the loop. */
  pieces(): AsyncIterable<Uint8Array>;
  createFile(): TempFile;
}

interface Upload {
  head: PartHead;
  file: TempFile;
}

/** What a part's head may hold besides its field's name. */
const HEAD_BYTES = 8192;

/** Parses a form as it arrives, so that one past a limit is refused early. A body of another type has no fields. */
export async function readForm(source: FormSource, limits: FormLimits): Promise<Form> {
  const { contentType } = source;
  if (/^multipart\/form-data\b/i.test(contentType)) return readMultipart(source, limits);
  if (/^application\/x-www-form-urlencoded\b/i.test(contentType)) return readUrlencoded(source, limits);
  return { fields: new URLSearchParams(), files: [] };
}

async function readUrlencoded(source: FormSource, limits: FormLimits): Promise<Form> {
  limits.checkText(source.length ?? 0);
  const declared = parametersOf(source.contentType)?.get("charset");
  const reader = new UrlencodedReader(limits, declared ? encodingOf(declared) : undefined);
  await feed(source, limits, reader);
  const charset = reader.isUnicode
    ? "utf-8"
    : declared || charsetField(reader.fields) || limits.options.charset;
  return decode(reader.fields, [], [charset ?? "utf-8"]);
}

async function readMultipart(source: FormSource, limits: FormLimits): Promise<Form> {
  const fields: RawField[] = [];
  const uploads: Upload[] = [];
  const startPart = (lines: string): PartSink => {
    limits.addText(lines.length);
    const head = readPartHead(lines);
    limits.check(
      "max_name_size",
      typeof head.name === "string" ? head.name.length : Buffer.byteLength(head.name.text),
    );
    if (head.filename === undefined && head.type !== "application/octet-stream") {
      limits.addField();
      const field: RawField = { name: head.name, value: [], charset: head.charset };
      fields.push(field);
      return fieldSink(field, limits);
    }
    limits.addFile();
    const file = source.createFile();
    uploads.push({ head, file });
    return fileSink(file, limits);
  };
  const parameters = parametersOf(source.contentType);
  const maxHead = limits.options.max_name_size + HEAD_BYTES;
  await feed(source, limits, new MultipartReader(parameters?.get("boundary"), maxHead, startPart));
  // Some libraries declare ISO-8859-1 for the whole body, whatever its parts are in.
  const declared = parameters?.get("charset");
  const stated = charsetField(fields) || limits.options.charset;
  return decode(fields, uploads, stated ? [stated] : declared ? ["utf-8", declared] : ["utf-8"]);
}

function fieldSink(field: RawField, limits: FormLimits): PartSink {
  return {
    write(bytes) {
      limits.addText(bytes.length);
      appendValue(field, bytes);
    },
    end() {},
  };
}

function fileSink(file: TempFile, limits: FormLimits): PartSink {
  return {
    write(bytes) {
      limits.check("max_file_size", file.size + bytes.length);
      file.append(bytes);
    },
    end: () => file.closeDescriptor(),
  };
}

async function feed(
  source: FormSource,
  limits: FormLimits,
  reader: UrlencodedReader | MultipartReader,
): Promise<void> {
  limits.check("max_size", source.length ?? 0);
  let size = 0;
  for await (const piece of source.pieces()) {
    size += piece.length;
    limits.check("max_size", size);
    reader.write(piece);
  }
  reader.end();
}

/** A browser fills in a hidden field of this name with the charset that it used. */
function charsetField(fields: RawField[]): string | undefined {
  const field = fields.find(({ name }) => name === "_charset_");
  return field && Buffer.concat(field.value).toString("latin1", 0, 64).trim();
}

async function decode(rawFields: RawField[], uploads: Upload[], charsets: string[]): Promise<Form> {
  const decoder = new FormDecoder(charsets);
  const fields = new URLSearchParams();
  for (const field of rawFields) {
    const name = await decoder.name(field.name, "The name of a form field");
    fields.append(name, await decoder.text(field.value, `The form field ${quoted(name)}`, field.charset));
  }
  const files: UploadedFile[] = [];
  for (const { head, file } of uploads) {
    const field = await decoder.name(head.name, "The name of a form field");
    const filename = await decoder.name(
      head.filename ?? "",
      `The file name in the form field ${quoted(field)}`,
    );
    files.push({
      field,
      filename: withoutFolders(filename),
      content_type: head.type,
      size: file.size,
      path: file.path,
    });
  }
  return { fields, files };
}
