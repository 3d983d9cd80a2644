// Timing, and the printing of figures.
export async function timed(work: () => unknown) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export const quantile = (values: number[], share: number) =>
  values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * share)];

export const median = (values: number[]) => quantile(values, 0.5);

export function report(what: string, value: number, unit: string) {
  const digits = Math.max(0, 2 - Math.floor(Math.log10(Math.max(value, 0.1))));
  console.log(`  ${what.padEnd(62)} ${value.toFixed(digits).padStart(8)} ${unit}`);
}
