# Served as /admin/openapi.json, with the version, each route's role and its failures filled in.
openapi: 3.1.0
info:
  title: Chaperone admin API
  version: "0"
  description: >-
    The operators' listener. `x-role` is the least role that a route takes. A body is read as JSON
    whatever its content type, and may be left out if it has no required field.
security: [{bearer: []}]

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: "The admin token, an operator's, or a sign-in's"}
  responses:
    Failure:
      description: What went wrong
      content: {application/json: {schema: {type: object, required: [error], properties: {error: &text {type: string}}}}}
  parameters:
    Id: &id {name: id, in: path, required: true, schema: *text}
    Name: &name {name: name, in: path, required: true, schema: *text}
    Agent: &ofAgent {name: agent_id, in: query, schema: *text}
    Limit: &limit {name: limit, in: query, schema: &count {type: integer, minimum: 0}}
    Before: &before {name: before, in: query, schema: *count, description: "Only records with a lower `seq`; give the last answer's `next_before`"}
  requestBodies:
    Change:
      content:
        application/json:
          schema:
            type: object
            properties:
              by: &by {type: string, description: "Who makes the change. It counts only with the admin token."}
    Reasoned:
      content: {application/json: {schema: {type: object, properties: {by: *by, reason: *text}}}}
    Rotation:
      content:
        application/json:
          schema:
            type: object
            properties:
              by: *by
              grace: &span {type: [string, integer], description: "Seconds, or text such as 30d"}
    Token:
      required: true
      content: {application/json: {schema: {type: object, required: [token], properties: {by: *by, token: *text}}}}
  schemas:
    Control: &control
      enum: [schema_validation, agent_identity, parameter_guards, content_inspection, taint_tracking, risk, approval, rate_limiting, budget, unavailable]
    Rule:
      type: [object, "null"]
      properties: {file: *text, line: *count}
    Record:
      type: object
      description: A record of the audit log, with the further fields of its kind
      required: [seq, kind]
      properties: {seq: *count, kind: *text, timestamp: &time {type: string, format: date-time}}
    Event:
      type: object
      required: [seq, timestamp, request_id, agent_id, endpoint, allowed, blocked_by, reason]
      properties:
        seq: *count
        node: {type: string, description: "On Redis, the node whose log has it"}
        timestamp: *time
        request_id: *text
        agent_id: *text
        session: &maybeText {type: [string, "null"]}
        endpoint: *text
        params: {type: [object, "null"]}
        allowed: &flag {type: boolean}
        blocked_by: &maybeControl {anyOf: [*control, {type: "null"}]}
        reason: *text
        passed: {type: array, items: *control}
        rule: &rule {$ref: "#/components/schemas/Rule"}
        approval_id: *text
        untraced: &untraced {type: array, items: {type: object, properties: {field: *text, source: *maybeText}}}
    Approval:
      type: object
      required: [id, status, agent_id, operation, params, reason]
      properties:
        id: *text
        status: &status {enum: [pending, approved, denied, expired, used]}
        agent_id: *text
        owner: *maybeText
        user: *maybeText
        session: *text
        operation: *text
        method: *text
        params: {type: object, description: An agent wrote it. It is exact unless `redacted` is set.}
        redacted: {type: boolean, description: "Set for a viewer, who gets no more of the params than the audit log has"}
        held_by: *control
        reason: *text
        untraced: *untraced
        request_id: *text
        created_at: *time
        expires_at: *time
        decided_by: *maybeText
        decided_at: &maybeTime {type: [string, "null"], format: date-time}
        decision_reason: *maybeText
    Reload:
      type: [object, "null"]
      properties:
        reloaded: *flag
        at: *time
        policy_version: *text
        errors: &texts {type: array, items: *text}
        warnings: *texts
        restart_needed: *texts
    User:
      type: [object, "null"]
      properties: {user_id: *text, name: *text, roles: *texts, owner: *maybeText, created_at: *time, created_by: *text,
        rate: &rates {type: [string, array], items: *text, examples: [10/1m]},
        budget: &budget {type: object, properties: {tokens: *rates, usd: *rates, per_user: {type: object, properties: {tokens: *rates, usd: *rates}}}}}
    Agent:
      type: object
      properties:
        agent_id: *text
        owner: *maybeText
        source: *rule
        user: {$ref: "#/components/schemas/User"}
        roles: *texts
        grants: {type: array, items: {type: object, properties: {operation: *text, guarded: *texts, source: *rule}}}
        operations: *texts
        truncated: *flag
        rates: *texts
        written_keys: {type: array, items: {type: object, properties: {source: *rule, expires_at: *maybeTime}}}
        budgets: {type: array, items: {type: object, properties: {unit: {enum: [tokens, usd]}, limit: *text, used: *text, window: *text}}}
        spent: {type: [object, "null"], properties: {tokens: *count, cost_usd: *text}}
        frozen: *flag
        freeze: {type: [object, "null"], properties: {agent: *text, by: *text, reason: *text, at: *time}}
    NewKey:
      type: object
      properties: {key_id: *text, key: *text, agent_id: *text, expires_at: *maybeTime}
    Point:
      type: object
      properties:
        at: *time
        allowed: *count
        blocked: *count
        calls_per_second: {type: number}
        block_rate: {type: [number, "null"], description: In percent}
        decision_us: &percentiles {type: [object, "null"], properties: {p50: *count, p95: *count, p99: *count}}
        call_us: *percentiles

paths:
  /health:
    get:
      summary: Whether the process serves
      security: []
      responses:
        "200":
          description: It does
          content: {application/json: {schema: {type: object, properties: {status: *text, version: *text, uptime_seconds: *count, reload_failed: *flag}}}}
  /stats:
    get:
      summary: Totals since the process started
      responses:
        "200":
          description: The totals
          content:
            application/json:
              schema:
                type: object
                properties:
                  total_requests: *count
                  allowed: *count
                  blocked: *count
                  block_rate: {type: number, description: In percent}
                  blocks_by_control: &counts {type: object, additionalProperties: *count}
                  tokens: *count
                  cost_usd: *text
                  spent_by_agent: &object {type: object}
                  partial: {type: boolean, description: "Redis is away, so the other nodes are left out"}
                  shadow: &shadow {type: object, properties: {agents: {type: array, items: *text}, operations: {type: array, items: *text}, let_through: *count, by_control: *counts}}
                  recording: {type: [object, "null"], properties: {calls: *count, lost: *count}}
                  policy_version: *text
                  last_reload: &reload {$ref: "#/components/schemas/Reload"}
  /metrics:
    get:
      summary: Metrics for Prometheus
      responses: {"200": {description: OpenMetrics, content: {application/openmetrics-text: {schema: *text}}}}
  /admin/alerts/test:
    post:
      summary: Send a test alert to one channel, or to all
      requestBody: {content: {application/json: {schema: {type: object, properties: {channel: *text, by: *text}}}}}
      responses:
        "200":
          description: What came of it at each channel
          content:
            application/json:
              schema:
                type: object
                properties:
                  channels:
                    type: array
                    items: {type: object, properties: {channel: *text, delivered: {type: boolean}, error: {type: [string, "null"]}}}
  /admin/overview:
    get:
      summary: Traffic over time, in up to 60 points
      parameters: [{name: range, in: query, schema: *text, description: From 1m to 24h. The default is 5m.}]
      responses:
        "200":
          description: The series
          content:
            application/json:
              schema:
                type: object
                properties:
                  step_seconds: *count
                  points: {type: array, items: {$ref: "#/components/schemas/Point"}}
                  total: {$ref: "#/components/schemas/Point"}
                  blocks_by_control: *counts
                  refused_by_agent: *counts
  /admin/nodes:
    get:
      summary: The nodes on this Redis, and the policy that each runs
      responses:
        "200":
          description: This node, and then the others that were heard of within a day
          content:
            application/json:
              schema:
                type: object
                properties:
                  this: *maybeText
                  nodes:
                    type: array
                    items:
                      type: object
                      properties:
                        node: *text
                        status: {enum: [running, silent, stopped]}
                        version: *text
                        policy_version: *text
                        reload_failed: *flag
                        started_at: *time
                        seen_at: *time
                        total_requests: *count
                        blocked: *count
  /admin/openapi.json:
    get:
      summary: This description
      responses: {"200": {description: OpenAPI 3.1, content: {application/json: {schema: *object}}}}

  /events:
    get:
      summary: The latest decisions, newest first
      parameters:
        - *limit
        - *ofAgent
        - {name: allowed, in: query, schema: *flag}
        - {name: blocked_by, in: query, schema: *text}
        - {name: outcome, in: query, schema: {enum: [allowed, held, refused]}}
        - {name: shadow, in: query, schema: {type: boolean}, description: Whether only shadow mode let the call through}
        - {name: q, in: query, schema: *text}
      responses:
        "200":
          description: The decisions
          content: {application/json: {schema: {type: object, properties: {events: {type: array, items: &event {$ref: "#/components/schemas/Event"}}}}}}
  /ws/events:
    get:
      summary: Decisions as they are made, over a WebSocket
      description: >-
        First `{type: "history", events}`, then `{type: "event", ...}` for each. A browser sends its
        token by offering the subprotocols `chaperone` and `bearer.<token>`.
      responses: {"101": {description: The WebSocket is open}}
  /admin/history:
    get:
      summary: Search the audit log, newest first
      parameters:
        - {name: q, in: query, schema: *text, description: "Text in an id, a name, a reason or the params, in any case"}
        - {name: kind, in: query, schema: *text, description: "Kinds of record, with commas between"}
        - *ofAgent
        - {name: session, in: query, schema: *text}
        - {name: request_id, in: query, schema: *text}
        - {name: endpoint, in: query, schema: *text}
        - {name: blocked_by, in: query, schema: *control}
        - {name: outcome, in: query, schema: {enum: [allowed, held, refused]}}
        - {name: shadow, in: query, schema: {type: boolean}, description: Whether only shadow mode let the call through}
        - {name: since, in: query, schema: *time}
        - {name: until, in: query, schema: *time}
        - {name: after, in: query, schema: *count, description: Only records with a higher `seq`}
        - {name: fleet, in: query, schema: {type: boolean}, description: Search every node's records in PostgreSQL}
        - *before
        - *limit
      responses:
        "200":
          description: What was found in this stretch of the log
          content:
            application/json:
              schema:
                type: object
                properties:
                  records: &records {type: array, items: {$ref: "#/components/schemas/Record"}}
                  next_before: &maybeCount {type: [integer, "null"]}
  /admin/sinks:
    get:
      summary: How far each sink of the audit log has got
      responses:
        "200":
          description: This log's name in the sinks, and each sink
          content:
            application/json:
              schema:
                type: object
                properties:
                  log: {type: [string, "null"]}
                  sinks:
                    type: array
                    items:
                      type: object
                      properties:
                        sink: {enum: [postgres, otlp, folder, s3]}
                        delivered_seq: *count
                        delivered_at: {type: [string, "null"], format: date-time}
                        lag: *count
                        error: {type: [string, "null"]}
                        errors: *count
                        lost: *count
  /admin/erase:
    post:
      summary: Erase one user's records from the sinks and the store
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [user], properties: {by: *text, user: *text}}}}}
      responses:
        "200":
          description: What this node erased
          content:
            application/json:
              schema:
                type: object
                properties:
                  user_digest: *text
                  through: *time
                  sessions: *count
                  approvals: *count
                  recorded_calls: *count
                  postgres_rows: *maybeCount
                  postgres_error: {type: [string, "null"]}
  /admin/events/{id}:
    get:
      summary: The decision with this `seq`, with each control's verdict and the rule's lines
      parameters: [*id, {name: node, in: query, schema: *text, description: For another node's decision}]
      responses:
        "200":
          description: The decision
          content:
            application/json:
              schema:
                type: object
                properties:
                  event: *event
                  controls:
                    type: array
                    items: {type: object, properties: {control: *control, verdict: {enum: [passed, refused, shadowed, not_needed, not_reached]}}}
                  excerpt: {type: [object, "null"], properties: {first_line: *count, lines: *texts}}
                  related: *records
  /admin/timeline:
    get:
      summary: A session's calls, and the paths of the values that nothing vouched for
      parameters:
        - {name: agent_id, in: query, required: true, schema: *text}
        - {name: session, in: query, required: true, schema: *text}
        - *before
      responses:
        "200":
          description: The latest 200 calls, oldest first
          content:
            application/json:
              schema:
                type: object
                properties:
                  calls: {type: array, items: {type: object, properties: {decision: *event, result: {type: [object, "null"]}, inspection: {type: [object, "null"]}}}}
                  paths:
                    type: array
                    items: {type: object, properties: {field: *text, value: {}, source: *maybeText, echo: *flag, from: *maybeCount, to: *count}}
                  approvals: {type: object, additionalProperties: &approval {$ref: "#/components/schemas/Approval"}}
                  next_before: *maybeCount
  /admin/sessions:
    get:
      summary: The sessions that were last active
      parameters: [*ofAgent]
      responses:
        "200":
          description: Up to 200
          content:
            application/json:
              schema:
                type: object
                properties:
                  complete: *flag
                  sessions:
                    type: array
                    items:
                      type: object
                      properties: {agent_id: *text, session: *text, first_at: *time, last_at: *time, allowed: *count, held: *count, refused: *count, untraced: *count}
    post:
      summary: Issue a signed session token
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [agent_id], properties: {by: *by, agent_id: *text, session: *text, user: *text, expires_in: *span}}}}
      responses:
        "200":
          description: The token
          content: {application/json: {schema: {type: object, properties: {token: *text, token_id: *text, agent_id: *text, session: *text, user: *maybeText, expires_in: *count}}}}

  /admin/policy:
    get:
      summary: The policy in force, without its secrets and comments
      responses:
        "200":
          description: The policy
          content:
            application/json:
              schema:
                type: object
                properties:
                  policy_version: *text
                  files: {type: array, items: {type: object, properties: {file: *text, lines: *texts}}}
                  operations: {type: array, items: {type: object, properties: {name: *text, method: *text, source: *rule, example: *object}}}
                  roles: *texts
                  warnings: *texts
                  last_reload: *reload
  /admin/policy/shadow:
    get:
      summary: What is in shadow mode, and how many calls that has let through
      responses: {"200": {description: The state, content: {application/json: {schema: *shadow}}}}
  /admin/policy/candidate:
    get:
      summary: How the candidate's verdicts differ from those of the policy in force
      responses:
        "200":
          description: The comparison, or null without a candidate
          content:
            application/json:
              schema:
                type: object
                properties:
                  candidate:
                    type: [object, "null"]
                    properties:
                      policy_version: *text
                      candidate_version: {type: [string, "null"]}
                      errors: *texts
                      since: {type: [string, "null"]}
                      lost: *count
                      calls: *count
                      changed: *count
                      stricter: *count
                      looser: *count
                      changes:
                        type: array
                        items: {type: object, properties: {calls: *count, agent_id: *text, operation: *text, at: *time, request_id: *text, before: *object, after: *object}}
  /admin/policy/versions:
    get:
      summary: The policies that have been in force on this node, the latest first
      responses:
        "200":
          description: The versions
          content:
            application/json:
              schema:
                type: object
                properties:
                  in_force: {type: [string, "null"]}
                  versions:
                    type: array
                    items: &policyVersion {type: object, properties: {policy_version: *text, since: *time, by: *text, operations: *count, agents: *count}}
  /admin/policy/versions/{id}:
    parameters: [*id]
    get:
      summary: One of them, without its secrets and comments. The id is a version, its start, or `previous`.
      responses:
        "200":
          description: The policy
          content: {application/json: {schema: {type: object, properties: {version: *policyVersion, files: {type: array, items: {type: object, properties: {file: *text, lines: *texts}}}}}}}
  /admin/policy/versions/{id}/diff:
    parameters: [*id]
    get:
      summary: What changed from this version to another
      parameters: [{name: to, in: query, schema: *text, description: The default is the latest}]
      responses:
        "200":
          description: A unified diff
          content: {application/json: {schema: {type: object, properties: {from: *text, to: *text, lines: *texts}}}}
  /admin/policy/versions/{id}/rollback:
    parameters: [*id]
    post:
      summary: Write this version over the policy files, and reload
      requestBody: {$ref: "#/components/requestBodies/Change"}
      responses:
        "200":
          description: What was restored, and the copies of the edits that were not in force
          content: {application/json: {schema: {type: object, properties: {restored: *text, set_aside: *texts, reload: *reload}}}}
  /admin/reload:
    post:
      summary: Read the config and the policies again
      requestBody: &change {$ref: "#/components/requestBodies/Change"}
      responses:
        "200": {description: The new policy is in force, content: {application/json: {schema: *reload}}}
        "400": {description: The old policy stays in force, content: {application/json: {schema: *reload}}}
  /admin/agent/tools:
    get:
      summary: The reference agent's tools, or 404 if `admin.agent` is not set
      responses: {"200": {description: Its tools, content: {application/json: {schema: {type: object, properties: {tools: {type: array, items: {type: object}}, agents: {type: array, items: *text}, model: *text}}}}}}
  /admin/agent/prompt:
    post:
      summary: Give the reference agent a prompt. Its calls are real.
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [prompt, agent_id], properties: {prompt: *text, agent_id: *text, session_id: *text}}}}}
      responses: {"200": {description: "Its answer, and the verdict on each call", content: {application/json: {schema: {type: object, properties: {success: {type: boolean}, agent_response: *text, tool_calls: {type: array, items: {type: object}}, session_id: *text, model: *text}}}}}}
  /admin/dry-run:
    post:
      summary: What a call would meet. Nothing is sent, counted or recorded.
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [agent_id, operation], properties: {agent_id: *text, operation: *text, params: *object, method: *text, session: *text, user_prompt: *text}}
      responses:
        "200":
          description: The verdict
          content:
            application/json:
              schema:
                type: object
                properties:
                  allowed: *flag
                  held: *flag
                  blocked_by: *maybeControl
                  reason: *text
                  security_checks: *object
                  rule: *rule
                  untraced: *untraced

  /admin/agents:
    get:
      summary: The agents, with their grants and spend
      responses:
        "200":
          description: The agents
          content: {application/json: {schema: {type: object, properties: {agents: {type: array, items: {$ref: "#/components/schemas/Agent"}}, all_frozen: *flag}}}}
  /admin/agents/{id}/freeze:
    post:
      summary: Stop an agent at once
      parameters: [*id]
      requestBody: &reasoned {$ref: "#/components/requestBodies/Reasoned"}
      responses: &frozen
        "200":
          description: Whether it is frozen now
          content: {application/json: {schema: {type: object, properties: {agent_id: *text, frozen: *flag, still_frozen: *texts}}}}
  /admin/agents/{id}/unfreeze:
    post: {summary: Let an agent work again, parameters: [*id], requestBody: *change, responses: *frozen}
  /admin/agents/{id}/baseline:
    delete:
      summary: Forget what is usual for an agent
      parameters: [*id]
      responses: {"200": {description: It learns anew, content: {application/json: {schema: {type: object, properties: {agent_id: *text, reset: *flag}}}}}}
  /admin/freeze:
    post: {summary: Stop every agent, requestBody: *reasoned, responses: *frozen}
  /admin/unfreeze:
    post: {summary: Lift the freeze of every agent, requestBody: *change, responses: *frozen}

  /admin/users:
    get:
      summary: The agents that were made at run time
      responses:
        "200":
          description: Oldest first
          content: {application/json: {schema: {type: object, properties: {users: {type: array, items: {$ref: "#/components/schemas/User"}}}}}}
    post:
      summary: Make an agent with some of the policy's roles
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, required: [name], properties: {by: *by, name: *text, roles: *texts, owner: *text, rate: *rates, budget: *budget}}}}
      responses:
        "200":
          description: The user, and its key, which is shown only here
          content: {application/json: {schema: {type: object, properties: {user_id: *text, name: *text, roles: *texts, api_key: *text, key_id: *text, created_at: *time}}}}
  /admin/users/{id}:
    delete:
      summary: Remove a user and revoke its keys
      parameters: [*id]
      responses: {"200": {description: It is gone, content: {application/json: {schema: {type: object, properties: {user_id: *text, deleted: *flag}}}}}}

  /admin/agents/{id}/keys:
    post:
      summary: Issue a key
      parameters: [*id]
      requestBody: {content: {application/json: {schema: {type: object, properties: {by: *by, expires_in: *span}}}}}
      responses: &newKey
        "200":
          description: The key, which is shown only here
          content: {application/json: {schema: {$ref: "#/components/schemas/NewKey"}}}
  /admin/keys:
    get:
      summary: The keys that were issued at run time
      parameters: [*ofAgent]
      responses:
        "200":
          description: Oldest first
          content:
            application/json:
              schema:
                type: object
                properties:
                  keys: {type: array, items: {type: object, properties: {key_id: *text, agent_id: *text, created_at: *time, expires_at: *maybeTime, expired: *flag}}}
  /admin/keys/{id}:
    delete:
      summary: Revoke a key
      parameters: [*id]
      responses: {"200": {description: It is revoked, content: {application/json: {schema: {type: object, properties: {key_id: *text, revoked: *flag}}}}}}
  /admin/keys/{id}/rotate:
    post:
      summary: Replace a key, after a grace period
      parameters: [*id]
      requestBody: &rotation {$ref: "#/components/requestBodies/Rotation"}
      responses: *newKey

  /admin/approvals:
    get:
      summary: Approvals, pending first and then newest first
      parameters: [{name: status, in: query, schema: *status}, *ofAgent, *limit]
      responses:
        "200":
          description: The approvals
          content: {application/json: {schema: {type: object, properties: {approvals: {type: array, items: *approval}, total: *count}}}}
  /admin/approvals/{id}:
    get:
      summary: One approval
      parameters: [*id]
      responses: &oneApproval {"200": {description: The approval, content: {application/json: {schema: *approval}}}}
  /admin/approvals/{id}/approve:
    post: {summary: Let the held call through once, parameters: [*id], requestBody: *reasoned, responses: *oneApproval}
  /admin/approvals/{id}/deny:
    post: {summary: Refuse the held call, parameters: [*id], requestBody: *reasoned, responses: *oneApproval}

  /admin/upstreams:
    get:
      summary: The health of each upstream's addresses, as this node sees it
      responses: {"200": {description: The addresses, content: {application/json: {schema: {type: object, properties: {addresses: {type: array, items: *object}}}}}}}
  /admin/tools:
    get:
      summary: The pinned definitions of MCP tools, and the changes that wait
      responses: {"200": {description: The tools, content: {application/json: {schema: {type: object, properties: {tools: {type: array, items: *object}}}}}}}
  /admin/tools/{operation}/accept:
    post:
      summary: Accept a tool's changed definition
      parameters: [{name: operation, in: path, required: true, schema: *text}]
      requestBody: {content: {application/json: {schema: {type: object, properties: {by: *by, digest: *text}}}}}
      responses: {"200": {description: The tool as it is now pinned, content: {application/json: {schema: *object}}}}

  /admin/me:
    get:
      summary: Whose token this is
      responses:
        "200":
          description: The operator
          content: {application/json: {schema: {type: object, properties: {name: *text, role: &role {enum: [viewer, approver, admin]}, tenant: *text}}}}
  /admin/sign-in-codes:
    post:
      summary: A code that signs one browser in, within 10 minutes
      requestBody: *change
      responses: {"200": {description: The code, content: {application/json: {schema: {type: object, properties: {code: *text, expires_at: *time}}}}}}
  /admin/sign-in:
    post:
      summary: Exchange a code for a token that lasts 12 hours
      security: []
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [code], properties: {code: *text}}}}}
      responses:
        "200":
          description: The token
          content: {application/json: {schema: {type: object, properties: {token: *text, name: *text, role: *role, expires_at: *time}}}}
  /admin/sign-out:
    post:
      summary: End the sign-in whose token is shown
      responses: {"200": {description: Whether one ended, content: {application/json: {schema: {type: object, properties: {signed_out: *flag}}}}}}

  /admin/tokens/introspect:
    post:
      summary: Whether an access or session token is active, and its claims
      requestBody: &token {$ref: "#/components/requestBodies/Token"}
      responses: {"200": {description: The claims, content: {application/json: {schema: {type: object, properties: {active: *flag}}}}}}
  /admin/tokens/revoke:
    post:
      summary: Revoke an access or session token
      requestBody: *token
      responses: {"200": {description: It is revoked, content: {application/json: {schema: {type: object, properties: {token_id: *text, revoked: *flag}}}}}}
  /admin/signing-keys:
    get:
      summary: The keys that sign the proxy's tokens
      responses: &signingKeys {"200": {description: The keys, content: {application/json: {schema: {type: object, properties: {keys: &objects {type: array, items: *object}}}}}}}
  /admin/signing-keys/rotate:
    post: {summary: Sign with a new key, requestBody: *rotation, responses: *signingKeys}

  /admin/vault:
    get:
      summary: The names of the vault's secrets
      responses: {"200": {description: No value is shown, content: {application/json: {schema: {type: object, properties: {secrets: *objects}}}}}}
  /admin/vault/{name}:
    put:
      summary: Store a secret
      parameters: [*name]
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [value], properties: {by: *by, value: *text}}}}}
      responses: &secret {"200": {description: "Its entry, without the value", content: {application/json: {schema: *object}}}}
    delete:
      summary: Delete a secret
      parameters: [*name]
      responses: {"200": {description: It is gone, content: {application/json: {schema: {type: object, properties: {name: *text, deleted: *flag}}}}}}
  /admin/vault/{name}/rotate:
    post:
      summary: Replace a secret, after a grace period
      parameters: [*name]
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [value], properties: {by: *by, value: *text, grace: *span}}}}}
      responses: *secret
