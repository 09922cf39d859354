// Metrics in the form that prom-client sums and prints. Workers make them without loading it.

type Labels = Record<string, string | number>;

export interface Sample {
  value: number;
  labels: Labels;
  metricName?: string;
}

export interface Family {
  name: string;
  help: string;
  type: "counter" | "gauge" | "histogram";
  aggregator: "sum";
  values: Sample[];
}

/** @param name without the `heddle_` that all names start with. */
export function family(type: Family["type"], name: string, help: string, values: Sample[] | number): Family {
  const samples = typeof values === "number" ? [{ value: values, labels: {} }] : values;
  return { name: `heddle_${name}`, help, type, aggregator: "sum", values: samples };
}

const BOUNDS_MS = [
  0.1, 0.25, 0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 30_000, 60_000,
];

/** Counts times. prom-client's own histogram hashes its labels for each one, which a request would feel. */
export class Histogram {
  count = 0;
  sumMs = 0;
  private readonly buckets = new Float64Array(BOUNDS_MS.length + 1);

  observe(ms: number): void {
    let index = 0;
    while (index < BOUNDS_MS.length && ms > BOUNDS_MS[index]) index++;
    this.buckets[index]++;
    this.count++;
    this.sumMs += ms;
  }

  samples(name: string, labels: Labels): Sample[] {
    let value = 0;
    const buckets = Array.from(this.buckets, (count, index) => {
      value += count;
      const le = index < BOUNDS_MS.length ? BOUNDS_MS[index] / 1000 : "+Inf";
      return { metricName: `${name}_bucket`, labels: { le, ...labels }, value };
    });
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels, value: this.sumMs / 1000 },
      { metricName: `${name}_count`, labels, value: this.count },
    ];
  }
}

export function histogramFamily(name: string, help: string, parts: [Histogram, Labels][]): Family {
  const samples = parts.flatMap(([histogram, labels]) => histogram.samples(`heddle_${name}`, labels));
  return family("histogram", name, help, samples);
}

// The controller has a share in these two, as each worker has.

export function limitsFamily(counts: Record<string, number>): Family {
  const samples = Object.entries(counts).map(([limit, value]) => ({ labels: { limit }, value }));
  return family("counter", "limit_hits_total", "Times that a limit refused something", samples);
}

export function errorsFamily({ totals }: { totals: Map<string, number> }): Family {
  const samples = [...totals].map(([module, value]) => ({ labels: { module }, value }));
  return family("counter", "errors_total", "Lines that were logged as errors", samples);
}
