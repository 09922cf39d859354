import { checkInteger, invalidArgument } from "../../api/arguments.js";
import type { ReqArgsOptions } from "../../api/body.js";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { bodyTooLarge } from "../../session/body-text.js";
import { encodingOf } from "./form-text.js";

/** Each limit that a handler can set: its default, and what it counts. */
const LIMITS = {
  max_fields: [1000, "The number of form fields"],
  max_files: [20, "The number of uploaded files"],
  max_name_size: [8192, "The name of a form field"],
  max_file_size: [Infinity, "An uploaded file"],
  max_size: [Infinity, "The form"],
} as const;

type LimitName = keyof typeof LIMITS;
export type FormOptions = Record<LimitName, number> & { charset: string | undefined };

export function checkFormOptions({ charset, ...given }: ReqArgsOptions = {}): FormOptions {
  if (charset !== undefined && (typeof charset !== "string" || !encodingOf(charset))) {
    throw invalidArgument(
      "parse_req_args's charset",
      'the name of an encoding, such as "windows-1252"',
      charset,
    );
  }
  const names = Object.keys(LIMITS) as LimitName[];
  for (const [name, value] of Object.entries(given)) {
    if (!Object.hasOwn(LIMITS, name)) {
      throw invalidArgument("An option of parse_req_args", `${names.join(", ")} or charset`, name);
    }
    if (value !== undefined) checkInteger(name, value);
  }
  const limits = Object.fromEntries(names.map((name) => [name, given[name] ?? LIMITS[name][0]]));
  return { ...limits, charset } as FormOptions;
}

/** Counts one form against its limits, and throws `HEDDLE_BODY_TOO_LARGE` at the first that it passes. */
export class FormLimits {
  private fields = 0;
  private files = 0;
  private textBytes = 0;

  constructor(
    readonly options: FormOptions,
    private readonly maxText: number,
  ) {}

  check(name: LimitName, amount: number): void {
    if (amount <= this.options[name]) return;
    countLimit(name);
    throw bodyTooLarge(LIMITS[name][1], this.options[name], name);
  }

  addField(): void {
    this.check("max_fields", ++this.fields);
  }

  addFile(): void {
    this.check("max_files", ++this.files);
  }

  /** Counts what is kept in memory: names, values and the headers of parts. */
  addText(bytes: number): void {
    this.textBytes += bytes;
    this.checkText(this.textBytes);
  }

  checkText(bytes: number): void {
    if (bytes <= this.maxText) return;
    countLimit("maxBufferedBody");
    throw bodyTooLarge("The form's text", this.maxText, "limits.maxBufferedBody");
  }
}
