export { grantAttacher as default, grantAttacher as 'module.exports' } from '../dist/compat/deep.js';
