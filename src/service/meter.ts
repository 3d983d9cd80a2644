// What the stages report for the metrics. Without a monitor nobody listens, and prom-client is not even loaded.

export interface Meter {
  outcome(code: string): void;
  stage(name: string, seconds: number): void;
  reply(route: string, status: number): void;
}

export const NO_METER: Meter = { outcome: () => undefined, stage: () => undefined, reply: () => undefined };
