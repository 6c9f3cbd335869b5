import type { Url } from '../url.js';

export function proxyLogin({ login }: Url): Record<string, string> | undefined {
  return login ? { 'proxy-authorization': basicAuthorization(login) } : undefined;
}

/** Gives nothing for any other kind of Authorization header. */
export function basicLoginIn(authorization = ''): [user?: string, password?: string] {
  const [, encoded] = /^basic +(\S*)/i.exec(authorization) ?? [];
  if (encoded === undefined) return [];
  const [user, ...rest] = Buffer.from(encoded, 'base64').toString().split(':');
  return [user, rest.join(':')];
}

export function basicAuthorization(login: string): string {
  return `Basic ${Buffer.from(login).toString('base64')}`;
}
