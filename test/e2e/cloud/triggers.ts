// The other services that call a template's functions: Scheduler, EventBridge rules, Step Functions, CloudFormation.
import { randomUUID } from 'node:crypto';
import { roleOf } from './iam.js';

const named = (resources, name) => resources.find(({ id }) => id.includes(name));

export function fireSchedule(cloud, name, scheduledTime) {
  const { Arn, RoleArn, Input } = named(cloud.template.all('AWS::Scheduler::Schedule'), name).Target;
  const event = JSON.parse(Input.replaceAll('<aws.scheduler.scheduled-time>', scheduledTime));
  return cloud.functionAt(Arn).invokeAs(roleOf(RoleArn), event);
}

/** Fires the one rule that runs at a rate. */
export function fireTimer(cloud) {
  const { id, Targets } = cloud.template.all('AWS::Events::Rule').find((rule) => rule.ScheduleExpression);
  return cloud.functionAt(Targets[0].Arn).invokeFrom('events.amazonaws.com', `${id}.Arn`, { source: 'aws.events' });
}

/** The details of the events so far that a rule's pattern matches. */
export function eventsFor(cloud, name) {
  const fits = (pattern, value) =>
    Array.isArray(pattern)
      ? pattern.includes(value)
      : Object.entries(pattern).every(([key, part]) => fits(part, value?.[key]));
  const { EventPattern } = named(cloud.template.all('AWS::Events::Rule'), name);
  return cloud.services.events
    .filter(({ Source, DetailType, Detail }) =>
      fits(EventPattern, { source: Source, 'detail-type': DetailType, detail: Detail }),
    )
    .map(({ Detail }) => Detail);
}

/** Runs a state machine's first state. Gives `{ output }`, or `{ error, cause }`. */
export async function runTask(cloud, name, input) {
  const { DefinitionString, RoleArn } = named(cloud.template.all('AWS::StepFunctions::StateMachine'), name);
  const { States, StartAt } = JSON.parse(DefinitionString);
  const { Resource, Parameters } = States[StartAt];
  const roots = { $: input, $$: { Task: { Token: `token ${randomUUID()}` } } };
  const fill = (key, value) => {
    if (key.endsWith('.$')) return [key.slice(0, -2), value.split('.').reduce((found, step) => found[step], roots)];
    return [
      key,
      value.constructor === Object ? Object.fromEntries(Object.entries(value).map((pair) => fill(...pair))) : value,
    ];
  };
  const [, { FunctionName, Payload }] = fill('', Parameters);
  const { result, error } = await cloud.functionAt(FunctionName).invokeAs(roleOf(RoleArn), Payload);
  if (error) return { error: error.errorType, cause: error.errorMessage };
  if (!Resource.endsWith('.waitForTaskToken')) return { output: JSON.stringify(result) };
  return cloud.until(() => cloud.services.tasks.get(roots.$$.Task.Token));
}

/** Sends a custom resource's event to the handlers of its provider, as CDK's framework does. */
export async function changeResource(cloud, name, change = { RequestType: 'Create' }) {
  const { id, ref: _, arn: __, ...ResourceProperties } = named(cloud.template.all('Custom::RangehaulJob'), name);
  const framework = cloud.functionAt(ResourceProperties.ServiceToken);
  const { USER_ON_EVENT_FUNCTION_ARN: onEvent, USER_IS_COMPLETE_FUNCTION_ARN: isComplete } =
    framework.definition.Environment.Variables;
  const event = { RequestId: randomUUID(), LogicalResourceId: id, ResourceProperties, ...change };
  const started = await cloud.functionAt(onEvent).invokeAs(framework.role, event);
  if (started.error || !isComplete) return started;
  return cloud.until(async () => {
    const { result, error } = await cloud
      .functionAt(isComplete)
      .invokeAs(framework.role, { ...event, ...started.result });
    return error ? { error } : result.IsComplete && started;
  });
}
