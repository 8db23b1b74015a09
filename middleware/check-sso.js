export { checkSso as default, checkSso as 'module.exports' } from '../dist/compat/deep.js';
