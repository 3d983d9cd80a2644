// Puts a script into network and mount namespaces of its own, where loopback is all there is.
import path from 'node:path';
import { ROOT, run } from '../../testkit/scope.ts';

export function runIsolated(script: string) {
  const command = [
    'sh',
    '-c',
    'ip link set lo up && exec "$@"',
    'sh',
    process.execPath,
    '--import',
    'tsx',
    path.join(import.meta.dirname, script),
  ];
  return run(['unshare', '--mount', '--net', ...command], { cwd: ROOT });
}
