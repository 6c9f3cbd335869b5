import { LOGIN } from '../example-org.js';

export function scene({ reader }) {
  reader.env.EXAMPLE_TOKEN = LOGIN.token;
}
