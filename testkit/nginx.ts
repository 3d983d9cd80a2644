// Real nginx with one worker, around the given contents of its "http" block.
import fs from 'node:fs';
import { isListening, type Scope } from './scope.ts';

export function startNginx(scope: Scope, port: number, http: string) {
  const prefix = scope.path('nginx');
  fs.mkdirSync(prefix);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((name) => `${name}_temp_path ${prefix};`)
    .join('\n');
  const main = `daemon off; worker_processes 1; pid ${prefix}/pid; error_log stderr; events {}`;
  const file = scope.file(`${main}\nhttp {\n${temporary}\naccess_log off;\n${http}\n}\n`, 'nginx.conf');
  return scope.daemon(['nginx', '-p', prefix, '-c', file]).ready(() => isListening(port));
}
