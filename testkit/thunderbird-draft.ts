// A mail that is being written in Thunderbird. Only one is open at a time.
import type { Marionette } from './marionette.ts';
import { Window } from './thunderbird-window.ts';

export class Draft {
  readonly #window: Window;

  private constructor(marionette: Marionette) {
    this.#window = new Window(marionette, 'messengercompose');
  }

  static async opened(marionette: Marionette) {
    const draft = new Draft(marionette);
    await draft.#window.until('the editor', 'return win.composeEditorReady');
    return draft;
  }

  async address(to: string, subject: string) {
    await this.#window.type('#toAddrInput', to);
    await this.#window.until('the recipient', "win.recipientAddPills(find('#toAddrInput')); return true");
    await this.#window.type('#msgSubject', subject);
  }

  async encrypt() {
    await this.#window.press('Encrypt');
    await this.encrypted();
  }

  /** Waits until encryption is on. */
  async encrypted() {
    await this.#window.until('encryption', "return find('#button-encryption').checked");
  }

  /** Searches online for the recipient's missing key, and accepts it. Returns the fingerprint and source it shows. */
  async discoverKey() {
    // The bar with this button is made anew whenever the recipients are checked, and a press can be lost with it.
    await this.#window.pressUntilShown('Resolve…', '#keyAssistant #mainView');
    await this.#window.press('Discover Public Keys Online…', 'Resolve…');
    const fingerprint = await this.#window.text('#resolveValidKeysList .key-info-block > a');
    const source = await this.#window.text('#resolveValidKeysList .comma-separated');
    await this.#window.click('input[name="valid-key"]');
    await this.#window.press('Accept', 'Close');
    await this.#window.until('the assistant to close', "return !win.document.querySelector(':modal')");
    return { fingerprint: fingerprint.replaceAll(' ', ''), source };
  }

  async attachOwnKey() {
    await this.#window.press('File', 'Attach', 'My OpenPGP Public Key');
    await this.#window.until('the attached key', 'return win.gAttachMyPublicPGPKey');
  }

  hasAttachment() {
    return this.#window.evaluate<boolean>('return win.gAttachMyPublicPGPKey || win.gAttachmentBucket.itemCount > 0');
  }

  async send() {
    await this.#window.press('Send');
    await this.#window.closed();
  }
}
