// Runs in its own namespaces. Ada takes a key through its life on the pages, with a name that is all markup.
import assert from 'node:assert/strict';
import { armor } from '../../src/pgp/armor.ts';
import { examine, openPage } from '../../testkit/chromium.ts';
import { NOW, Owner, armored, sub } from '../../testkit/keys.ts';
import { Provider } from '../../testkit/provider.ts';
import { withScope } from '../../testkit/scope.ts';
import { linkIn } from '../../testkit/visitor.ts';
import { Wksd } from '../../testkit/wksd.ts';

const ADA = 'ada@example.org';
const NAME = `"><script>alert(1)</script><img src=x onerror=alert(2)>{{ host }}&amp; <${ADA}>`;

await withScope(async (scope) => {
  const [provider, env, page] = await Promise.all([Provider.start(scope), Wksd.webSettings(), openPage(scope)]);
  const { wksd } = provider;
  await wksd.serve([], env);
  const surprises: string[] = [];
  page.on('dialog', (dialog) => surprises.push(dialog.message()));
  page.on('console', (message) => /Content.Security/i.test(message.text()) && surprises.push(message.text()));
  page.on('request', (request) => {
    const isLeak = !request.url().startsWith(env.WKSD_WEB_URL) || request.headers().referer;
    if (isLeak) surprises.push(request.url());
  });

  const press = (name: string) => page.getByRole('main').getByText(name, { exact: true }).click();
  async function arrive(name: string, heading: string, ...texts: string[]) {
    await page.getByRole('heading', { name: heading, exact: true }).waitFor();
    await examine(page, name);
    const shown = await page.getByRole('main').innerText();
    for (const text of texts) assert.ok(shown.includes(text), `${name} lacks ${text}:\n${shown}`);
    assert.equal(await page.locator('script, main img').count(), 0);
    console.log(name);
  }
  async function paste(text: string) {
    await page.goto(`${env.WKSD_WEB_URL}/upload`);
    await page.getByLabel('Or paste it here').fill(text);
    await press('Upload');
  }

  const [old, ada] = [new Owner(), new Owner(ADA, NAME, { hashed: [sub.keyExpires(NOW + 5e7)] })];
  const client = await wksd.client(ada);
  await wksd.install(old);
  await page.goto(env.WKSD_WEB_URL);
  for (const summary of await page.locator('summary').all()) await summary.click();
  await arrive('home', 'Let people send you encrypted mail', 'key-submission@example.org', 'hkp://127.0.0.1');
  await press('Publish my key');
  await arrive('upload', 'Publish a key or a revocation');
  const packets = ada.with({ userId: [ada.certificationBy(), ...ada.alias('<b>Ada</b> <ada@example.com>')] });
  await page.getByLabel('Choose a file').setInputFiles(wksd.keyFile(packets));
  await press('Upload');
  await arrive('review', 'Check your key', NAME, '<b>Ada</b> <ada@example.com>', 'not approved', 'would replace');
  await press('Send me the mail');
  await arrive('asked', 'Look in your mailbox');

  await page.goto(await linkIn(client, await provider.mailTo(ada)));
  await arrive('confirm', 'Publish this key?', NAME, old.fingerprint.slice(0, 4));
  assert.deepEqual(wksd.fingerprints(ADA), [old.fingerprint]);
  await press('Publish the key');
  await arrive('published', 'Your key is published');
  assert.deepEqual(wksd.fingerprints(ADA), [ada.fingerprint]);
  await press('See what others find');
  await arrive('look-up', 'The published key', NAME, 'Mail can be encrypted to it');

  await paste(armored([old.revoke()]));
  await arrive('revoked', 'The revocation has arrived', 'is published');
  assert.deepEqual(wksd.fingerprints(ADA), [ada.fingerprint, old.fingerprint]);
  await paste(armor('PRIVATE KEY BLOCK', ada.secretKey));
  await arrive('secret-key', 'That was your secret key', 'stored nowhere');

  await page.getByRole('link', { name: 'Take down' }).click();
  await arrive('withdraw', 'Take your key down');
  await page.getByLabel('Your mail address').fill(ADA);
  await press('Send me the mail');
  await page.goto(await linkIn(client, await provider.mailTo(ada, 3)));
  await page.getByRole('link', { name: 'Deutsch' }).click();
  await arrive('confirm-withdrawal', 'Diesen Schlüssel zurückziehen?', NAME);
  await press('Schlüssel zurückziehen');
  await arrive('withdrawn', 'Ihr Schlüssel ist zurückgezogen');
  assert.deepEqual([wksd.fingerprints(ADA), surprises], [[], []]);
});
