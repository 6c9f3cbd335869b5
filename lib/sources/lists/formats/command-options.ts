// What the options of curl and wget mean for a list. One that is not here could change what is fetched, and is refused.

/** `quiet` changes nothing about the file. `unused` does, or may, and gets a warning. */
export type Meaning =
  | 'output'
  | 'remote-name'
  | 'folder'
  | 'url'
  | 'header'
  | 'user-agent'
  | 'referer'
  | 'cookie'
  | 'login'
  | 'user'
  | 'password'
  | 'no-globs'
  | 'reply-name'
  | 'quiet'
  | 'unused';

export type Options = Map<string, { meaning: Meaning; hasValue: boolean }>;

/** An option that takes a value ends in `=`. */
function options(table: Partial<Record<Meaning, string>>): Options {
  const all: Options = new Map();
  for (const [meaning, names] of Object.entries(table) as [Meaning, string][]) {
    for (const name of names.split(/\s+/)) all.set(name.replace(/=$/, ''), { meaning, hasValue: name.endsWith('=') });
  }
  return all;
}

export const CURL = options({
  output: '-o= --output=',
  'remote-name': '-O --remote-name',
  folder: '--output-dir=',
  url: '--url=',
  header: '-H= --header=',
  'user-agent': '-A= --user-agent=',
  referer: '-e= --referer=',
  cookie: '-b= --cookie=',
  login: '-u= --user=',
  'no-globs': '-g --globoff',
  'reply-name': '-J --remote-header-name',
  quiet: `-L --location -s --silent -S --show-error -f --fail -v --verbose -# --progress-bar --no-progress-meter -C=
    --continue-at= --create-dirs --remote-name-all -R --remote-time --compressed -n --netrc -c= --cookie-jar= --retry=
    --retry-delay= --retry-max-time= --retry-all-errors --retry-connrefused --connect-timeout= -m= --max-time= -4 -6
    --http1.1 --http2 -Z --parallel`,
  unused: '-k --insecure --location-trusted --limit-rate= --netrc-file= --cacert= -x= --proxy=',
});

export const WGET = options({
  output: '-O= --output-document=',
  folder: '-P= --directory-prefix=',
  header: '--header=',
  'user-agent': '-U= --user-agent=',
  referer: '--referer=',
  user: '--user= --http-user=',
  password: '--password= --http-password=',
  'reply-name': '--content-disposition --trust-server-names',
  quiet: `-c --continue -nc --no-clobber -N --timestamping -q --quiet -nv --no-verbose -v --verbose --show-progress
    --progress= -b --background -o= --output-file= -a= --append-output= -t= --tries= -T= --timeout= --read-timeout=
    --waitretry= --retry-connrefused -nd --no-directories -4 -6 --auth-no-challenge --keep-session-cookies
    --save-cookies=`,
  unused: '--no-check-certificate --limit-rate= -w= --wait= --load-cookies= --ca-certificate=',
});
