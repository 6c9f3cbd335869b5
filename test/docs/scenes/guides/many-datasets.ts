import { json } from 'node:stream/consumers';
import { expect } from 'vitest';
import { startOrigin } from '../../../support/origin.js';
import { running } from '../../../support/providers/dataset.js';
import { succeed } from '../../reader.js';

export const scene = ({ reader }) => {
  const heard = [];
  return {
    async 'a webhook'() {
      const { url } = await running(
        startOrigin((x) => json(x.req).then(({ text }) => heard.push(text) && x.status(200))),
      );
      reader.standIns.push(['https://hooks.slack.com', url]);
      await succeed(reader.type('export SLACK_URL=https://hooks.slack.com/services/T0/B0/secret'));
    },
    async 'run the crontab'({ text }) {
      const crontab = reader.localised(text);
      const variables = Object.fromEntries([...crontab.matchAll(/^(\w+)=(.*)/gm)].map(([, ...pair]) => pair));
      const [, command] = /^(?:[\d*/]+ ){5}(.*)/m.exec(crontab);
      expect(await succeed(reader.openShell({ ...reader.env, ...variables })(command))).toBe('');
      expect(heard).toEqual([expect.stringMatching(/wind has failed: .*404/), 'rangehaul: wind has recovered.']);
    },
  };
};
