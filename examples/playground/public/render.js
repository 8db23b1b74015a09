const STATES = {
  passed: { sign: '✓', label: 'passed' },
  refused: { sign: '✕', label: 'refused' },
  idle: { sign: '–', label: 'skipped' },
};

const EFFECTS = { permit: 'passed', deny: 'refused', error: 'refused', abstain: 'idle', unknown: 'idle' };

const STRATEGIES = { UNANIMOUS: 'all must permit', AFFIRMATIVE: 'one must permit', CONSENSUS: 'most must permit' };

const BASES = {
  'no-permission': 'No permission applies, so it is denied.',
  permissive: 'No permission applies, and the server is PERMISSIVE.',
  disabled: 'The server grants everything: its mode is DISABLED.',
  share: 'The owner has shared it.',
};

/** The only way onto the page. `append` makes a text node of a string, so nothing is ever read as HTML. */
export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.flat().filter(Boolean));
  return node;
}

/** A permission or a policy, with those below it. */
function vote({ name, effect, negative, strategy, policies = [], reason }, kind) {
  const traits = [kind, negative && 'negative', policies.length > 1 && STRATEGIES[strategy], reason];
  const line = element(
    'div',
    'vote',
    element('span', `effect ${EFFECTS[effect]}`, effect),
    element('span', '', name, ' ', element('small', '', traits.filter(Boolean).join(', '))),
  );
  const members = policies.map((policy) => vote(policy, `${policy.type} policy`));
  return element('li', '', line, members.length > 0 && element('ul', '', members));
}

function trace({ basis, permissions }) {
  const votes = permissions.map((permission) => vote(permission, 'permission'));
  const list = element('ul', 'trace', votes, BASES[basis] && element('li', '', BASES[basis]));
  list.ariaLabel = 'Policy trace';
  return list;
}

function step({ name, state, text, notes, verdicts = [] }) {
  const mark = element('span', 'mark', STATES[state].sign);
  Object.assign(mark, { role: 'img', ariaLabel: STATES[state].label });
  const details = notes.map((note) => element('p', 'note', note));
  return element(
    'li',
    `step ${state}`,
    mark,
    element('h3', '', name),
    element('div', 'detail', element('p', 'text', text), details, verdicts.map(trace)),
  );
}

/** JSON with spaces to break the line at. */
function spaced(body) {
  try {
    return JSON.stringify(JSON.parse(body), undefined, 1).replace(/\n */g, ' ');
  } catch {
    return body;
  }
}

export function renderLeg({ title, status, outcome, steps, body }, position, legs) {
  const heading = element(
    'h2',
    '',
    legs.length > 1 && element('span', 'number', `${position + 1}`),
    element('span', 'title', title),
    element('span', `status ${status === 401 ? 'unauthenticated' : outcome}`, `${status}`),
  );
  const answer = body && element('div', 'answer', element('h3', '', 'Answer'), element('pre', '', spaced(body)));
  return element('article', 'card leg', heading, element('ol', 'steps', steps.map(step)), answer);
}
