// In the functions' bundle, a dynamic import of a CommonJS package has no named exports. One of this module has.
export { SaxesParser } from 'saxes';
