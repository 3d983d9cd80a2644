// The parts of `serve`, which can run in separate processes.

export const ROLES = ['watch', 'open', 'decide', 'send', 'http'] as const;

export type Role = (typeof ROLES)[number];
