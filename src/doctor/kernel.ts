// What Linux says of this process and its network. Other systems say nothing, and then nothing is forbidden.
import { readIfPresent } from '../files/access.ts';

const CAP_NET_BIND_SERVICE = 1n << 10n;

const ownStatus = (field: string): string | undefined =>
  new RegExp(`^${field}:\\s*(\\w+)`, 'm').exec(readIfPresent('/proc/self/status')?.toString() ?? '')?.[1];

export const firstOpenPort = (): number =>
  Number(readIfPresent('/proc/sys/net/ipv4/ip_unprivileged_port_start')?.toString() ?? 0);

export const mayBindAnyPort = (): boolean => (BigInt(`0x${ownStatus('CapEff') ?? 0}`) & CAP_NET_BIND_SERVICE) > 0;

export const hasNoNewPrivileges = (): boolean => ownStatus('NoNewPrivs') === '1';
