// A client for Marionette, Mozilla's remote control. Each message on its TCP port is `LENGTH:JSON`.
import net from 'node:net';

type Reply = [kind: 1, id: number, error: { error: string; message: string } | null, result: { value: unknown }];

async function* messagesFrom(socket: net.Socket) {
  let unread = Buffer.of();
  for await (const chunk of socket) {
    unread = Buffer.concat([unread, chunk]);
    while (unread.includes(':')) {
      const start = unread.indexOf(':') + 1;
      const end = start + Number(unread.toString('ascii', 0, start - 1));
      if (unread.length < end) break;
      yield JSON.parse(unread.toString('utf8', start, end)) as Reply;
      unread = unread.subarray(end);
    }
  }
}

/** Takes one command at a time. The connection ends with the program. */
export class Marionette {
  readonly #socket: net.Socket;
  readonly #messages: AsyncGenerator<Reply, void>;
  #count = 0;

  private constructor(port: number) {
    this.#socket = net.connect({ port, host: '127.0.0.1', noDelay: true });
    this.#socket.on('error', () => undefined);
    this.#messages = messagesFrom(this.#socket);
  }

  /** Opens a session on the program's own windows, as against the pages that it shows. */
  static async connect(port: number) {
    const marionette = new Marionette(port);
    // The server speaks first, with its version.
    await marionette.#messages.next();
    await marionette.command('WebDriver:NewSession', { unhandledPromptBehavior: 'ignore' });
    await marionette.command('Marionette:SetContext', { value: 'chrome' });
    return marionette;
  }

  async command(name: string, parameters: object = {}) {
    const json = JSON.stringify([0, ++this.#count, name, parameters]);
    this.#socket.write(`${Buffer.byteLength(json)}:${json}`);
    const { value: reply } = await this.#messages.next();
    if (!reply) throw new Error(`the program hung up during ${name}`);
    const [, , error, result] = reply;
    if (error) throw new Error(`${name}: ${error.error}: ${error.message}`);
    return result?.value;
  }

  /** Runs the body of a function with the program's privileges. It finds `args` in `arguments`. */
  async evaluate<Result>(script: string, ...args: unknown[]) {
    return (await this.command('WebDriver:ExecuteScript', { script, args, sandbox: 'system' })) as Result;
  }
}
