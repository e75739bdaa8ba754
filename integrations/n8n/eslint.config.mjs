import typescript from 'typescript-eslint';

export default [
  { ignores: ['dist'] },
  ...typescript.configs.strict,
  ...typescript.configs.stylistic,
  // n8n loads nodes as CommonJS, and so do the tests.
  { files: ['test/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
];
