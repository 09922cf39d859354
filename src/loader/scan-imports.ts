/** Names that compiled code uses for `import(` and `import.meta`. Each is as long as what it replaces, so maps hold. */
export const DYNAMIC_IMPORT = "$mport";
export const IMPORT_META = "$mport$meta";

export interface StaticImport {
  specifier: string;
  /** The span of the quoted specifier. */
  start: number;
  end: number;
  /** The end of the statement's `with { ... }`, or else `end`. */
  attributesEnd: number;
}

export interface ScannedCode {
  code: string;
  hasModuleSyntax: boolean;
  /** Whether `code` uses {@link DYNAMIC_IMPORT} or {@link IMPORT_META}. */
  needsScope: boolean;
  staticImports: StaticImport[];
  /** What `import()` is given, where that can be read off the code. A `*` stands for a template's `${}`. */
  dynamicImports: string[];
}

export async function scanImports(source: string): Promise<ScannedCode> {
  const lexer = await import("es-module-lexer");
  await lexer.init();
  const [imports, , , hasModuleSyntax] = lexer.parse(source);
  const staticImports: StaticImport[] = [];
  const dynamicImports: string[] = [];
  let code = "";
  const rename = (at: number, name: string): void => {
    code += source.slice(code.length, at) + name;
  };
  for (const entry of [...imports].sort((a, b) => a.importStart - b.importStart)) {
    if (entry.type === "import-meta") {
      rename(entry.start, IMPORT_META.padEnd(entry.end - entry.start));
    } else if (entry.type !== "dynamic") {
      const end = entry.end + 1;
      const attributesEnd = entry.attributesStart < 0 ? end : entry.importEnd;
      staticImports.push({ specifier: entry.specifier, start: entry.start - 1, end, attributesEnd });
    } else if (entry.phase === null) {
      rename(entry.importStart, DYNAMIC_IMPORT);
      if (entry.specifier !== undefined) dynamicImports.push(entry.specifier);
    }
  }
  const needsScope = code !== "";
  return {
    code: code + source.slice(code.length),
    hasModuleSyntax,
    needsScope,
    staticImports,
    dynamicImports,
  };
}
