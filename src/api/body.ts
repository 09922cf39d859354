/**
 * Bytes that stay in memory up to 1 MiB and then move to an unlinked temporary file.
 *
 * @example
 * const body = session.get_req_body_buf();
 * const magic = body.read(0, 4);
 */
export interface BodyBuffer {
  readonly size: number;
  /** Returns a copy of up to `length` bytes from `offset`. */
  read(offset: number, length: number): Uint8Array;
  /** Appends bytes, or text as UTF-8. */
  append(bytes: string | Uint8Array): void;
  /** Empties the buffer and gives up its file. */
  reset(): void;
  /**
   * Returns a descriptor of the content, which moves to a file if need be. Read it by position; do not
   * close it.
   */
  fd(): number;
}

export interface ReqArgsOptions {
  /** More form fields than this get 413. Default 1000. */
  max_fields?: number;
  /** More uploaded files than this get 413. Default 20. */
  max_files?: number;
  /** A larger uploaded file get 413. By default only `limits.maxReqBody` applies. */
  max_file_size?: number;
  /** A field name of more bytes gets 413, as does a part whose headers are 8 KiB longer still. Default 8192. */
  max_name_size?: number;
  /** A form of more bytes in all gets 413. By default `limits.maxReqBody` applies, and to its text `limits.maxBufferedBody`. */
  max_size?: number;
  /** The charset of a form that declares none, such as `"windows-1252"`. Default UTF-8. Text that is not in it gets 415. */
  charset?: string;
}

export interface UploadedFile {
  /** The name of the form field. */
  field: string;
  /** What the client called the file, less any folders. It is the client's text: do not use it as a path. */
  filename: string;
  content_type: string;
  size: number;
  /** A private temporary file, removed when the request ends. Rename or copy it to keep it. */
  path: string;
}

export interface ReqArgs {
  query: URLSearchParams;
  /** The fields of a urlencoded or multipart body. */
  fields: URLSearchParams;
  files: UploadedFile[];
}
