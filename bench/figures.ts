// Timing, and the printing of figures.
export const ROUNDS = Number(process.env.ROUNDS ?? 3);

export async function timed(work: () => unknown) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export const quantile = (values: number[], share: number) =>
  values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * share)];

export const median = (values: number[]) => quantile(values, 0.5);

/** The subjects take turns, so that a change in the machine's speed falls on all. Returns the median of each. */
export async function alternate<Subject>(
  subjects: Subject[],
  measure: (subject: Subject, round: number) => Promise<number>,
) {
  const results = subjects.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, subject] of subjects.entries()) results[index].push(await measure(subject, round));
  }
  return results.map(median);
}

export function report(what: string, value: number, unit: string) {
  const digits = Math.max(0, 2 - Math.floor(Math.log10(Math.max(value, 0.1))));
  console.log(`  ${what.padEnd(62)} ${value.toFixed(digits).padStart(8)} ${unit}`);
}
