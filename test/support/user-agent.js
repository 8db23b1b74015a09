import { send } from './http.js';

const unescapeHtml = (text) => text.replace(/&amp;|&#38;/g, '&');

/** A browser without scripts: it keeps cookies, follows redirects and fills in a login form. */
export class UserAgent {
  /** Like a real browser's, they belong to a host and a path, whatever the port. */
  cookies = new Map();

  cookie(name) {
    return [...this.cookies.values()].find((cookie) => cookie.name === name)?.value;
  }

  /** Another browser with a copy of the cookies. */
  clone() {
    return Object.assign(new UserAgent(), { cookies: new Map(this.cookies) });
  }

  /** One request. The answer has its `url`, and an absolute `location` if it redirects. */
  async request(address, options = {}) {
    const url = new URL(address);
    const cookie = [...this.cookies.values()]
      .filter(({ host, path }) => host === url.hostname && url.pathname.startsWith(path))
      .map(({ name, value }) => `${name}=${value}`)
      .join('; ');
    const headers = { accept: 'text/html', ...(cookie && { cookie }), ...options.headers };
    const answer = await send(url.origin, url.pathname + url.search, { ...options, headers });
    for (const line of answer.headers['set-cookie'] ?? []) this.#keep(url, line);
    const { location } = answer.headers;
    return { ...answer, url, location: location && new URL(location, url) };
  }

  /** Follows redirects, up to one for which `until` is true. */
  async open(address, { until, ...options } = {}) {
    let answer = await this.request(address, options);
    for (let hops = 0; answer.location && !until?.(answer.location); hops++) {
      if (hops === 20) throw new Error(`too many redirects, the last to ${answer.location.pathname}`);
      answer = await this.request(answer.location);
    }
    return answer;
  }

  submit(page, form, options) {
    const action = /<form[^>]* action="([^"]+)"/.exec(page.text)?.[1];
    if (!action)
      throw new Error(`${page.url.pathname} answered ${page.status} without a form: ${page.text.slice(0, 300)}`);
    return this.open(new URL(unescapeHtml(action), page.url), { form, ...options });
  }

  /** Opens a page that needs a login, and logs in to an account whose password is its name. */
  async login(address, username, options) {
    return this.submit(await this.open(address), { username, password: username }, options);
  }

  /** Logs in at the provider, and gives the callback's URL without opening it. */
  async callbackOf(address, username) {
    return (await this.login(address, username, { until: (url) => url.searchParams.has('code') })).location;
  }

  #keep(url, line) {
    const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
    const path = /; ?path=([^;]+)/i.exec(line)?.[1] ?? '/';
    const key = `${url.hostname} ${path} ${name}`;
    if (value === '' || /; ?max-age=0/i.test(line)) this.cookies.delete(key);
    else this.cookies.set(key, { host: url.hostname, path, name, value });
  }
}
