// V8's settings for a service that runs for months on a small host. A changed flag voids the code cache of every bundle
// that is loaded afterwards. So they are set once the service has started, when only its threads are still to load.
import v8 from 'node:v8';
import vm from 'node:vm';

/** A service at rest makes too little garbage for V8 to collect that of its start. */
function collectGarbage(): void {
  v8.setFlagsFromString('--expose-gc');
  (vm.runInNewContext('gc') as () => void)();
}

export function tuneForService(): void {
  // On a machine with much memory, V8 would let the heap grow to four times what is live before it collects.
  v8.setFlagsFromString('--heap-growing-percent=50');
  // Node.js 20 optimises so early that the compiler takes a third of the CPU in the first burst. Later ones lack the flag.
  if (process.versions.v8.startsWith('11.3.')) v8.setFlagsFromString('--interrupt-budget=400000');
  collectGarbage();
}
