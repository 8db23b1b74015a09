export { postAuth as default, postAuth as 'module.exports' } from '../dist/compat/deep.js';
