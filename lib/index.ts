export { type ErrorCode, type Failure, RangehaulError } from './errors.js';
