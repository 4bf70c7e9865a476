// What the admin API answers, as openapi.yaml describes it. Only the type checker reads this file.

/**
 * @typedef {"viewer" | "approver" | "admin"} Role
 * @typedef {{name: string, role: Role, tenant?: string}} Operator
 * @typedef {{file: string, line: number}} Rule
 * @typedef {{field: string, source: string | null}} Untraced
 * @typedef {string} JsonText Kept as text by `getExact`, so that nothing in it is rounded or lost.
 */

/**
 * @typedef {object} AuditRecord The fields that a record lacks depend on its kind.
 * @property {number} seq
 * @property {string} [node] On Redis, whose log has it.
 * @property {string} kind
 * @property {string} timestamp
 * @property {string} request_id
 * @property {string} agent_id
 * @property {string | null} session
 * @property {string} endpoint
 * @property {string} reason
 * @property {boolean} allowed
 * @property {string | null} blocked_by
 * @property {Rule | null} rule
 * @property {JsonText} params
 * @property {number} duration_us
 * @property {string} [method]
 * @property {string} [user]
 * @property {string} [address]
 * @property {string} [approval_id]
 * @property {"result"} [stage]
 * @property {string} [flagged]
 * @property {{outcome: string, reason: string}} [shadow]
 * @property {Record<string, number>} [findings]
 * @property {number} [risk_score]
 * @property {string[]} [anomalies]
 * @property {number | null} [status]
 * @property {number} [result_bytes]
 * @property {string} [failure]
 * @property {string} [cost_usd]
 * @property {string} [action]
 * @property {string} [by]
 * @property {string} [why]
 * @property {string} [alert]
 */

/**
 * @typedef {object} Approval
 * @property {string} id
 * @property {"pending" | "approved" | "denied" | "expired" | "used"} status
 * @property {string} agent_id
 * @property {string | null} owner
 * @property {string | null} user
 * @property {string} session
 * @property {string} operation
 * @property {string} method
 * @property {JsonText} params
 * @property {boolean} [redacted]
 * @property {string} held_by
 * @property {string} reason
 * @property {Untraced[]} untraced
 * @property {string} created_at
 * @property {string} expires_at
 * @property {string | null} decided_by
 * @property {string | null} decision_reason
 */

/**
 * @typedef {{unit: "tokens" | "usd", limit: string, used: string, window: string}} Budget
 * @typedef {{key_id: string, agent_id: string, created_at: string, expires_at: string | null}} Key
 *
 * @typedef {object} Agent
 * @property {string} agent_id
 * @property {string | null} owner
 * @property {Rule | null} source
 * @property {{name: string, created_by: string} | null} user
 * @property {string[]} roles
 * @property {{operation: string, guarded: string[], source: Rule}[]} grants
 * @property {string[]} operations
 * @property {string[]} rates
 * @property {{source: Rule, expires_at: string | null}[]} written_keys
 * @property {Budget[]} budgets
 * @property {{tokens: number, cost_usd: string} | null} spent
 * @property {{agent: string, by: string, reason: string, at: string} | null} freeze
 */

/**
 * @typedef {{p50: number, p95: number, p99: number}} Percentiles
 *
 * @typedef {object} Point
 * @property {string} at
 * @property {number} allowed
 * @property {number} blocked
 * @property {number} calls_per_second
 * @property {number | null} block_rate
 * @property {Percentiles | null} decision_us
 * @property {Percentiles | null} call_us
 *
 * @typedef {object} FleetNode
 * @property {string} node
 * @property {"running" | "silent" | "stopped"} status
 * @property {string} version
 * @property {string} policy_version
 * @property {boolean} reload_failed
 * @property {string} started_at
 * @property {string} seen_at
 * @property {number} total_requests
 */

/**
 * @typedef {object} Overview
 * @property {Point[]} points
 * @property {Point} total
 * @property {Record<string, number>} blocks_by_control
 * @property {Record<string, number>} refused_by_agent
 */

/**
 * @typedef {object} Step
 * @property {AuditRecord} decision
 * @property {AuditRecord | null} result
 * @property {AuditRecord | null} inspection
 *
 * @typedef {object} ValuePath
 * @property {string} field
 * @property {JsonText} value
 * @property {string | null} source
 * @property {boolean} echo
 * @property {number | null} from
 * @property {number} to
 *
 * @typedef {object} Timeline
 * @property {Step[]} calls
 * @property {ValuePath[]} paths
 * @property {Record<string, Approval>} approvals
 * @property {number | null} next_before
 *
 * @typedef {object} Session
 * @property {string} agent_id
 * @property {string} session
 * @property {string} last_at
 * @property {number} allowed
 * @property {number} held
 * @property {number} refused
 * @property {number} untraced
 */

/**
 * @typedef {{reloaded: boolean, at: string, errors: string[], restart_needed: string[]}} Reload
 *
 * @typedef {object} Policy
 * @property {string} policy_version
 * @property {{file: string, lines: string[]}[]} files
 * @property {{name: string, example: object}[]} operations
 * @property {string[]} roles
 * @property {string[]} warnings
 * @property {Reload | null} last_reload
 *
 * @typedef {object} Sink
 * @property {string} sink
 * @property {number} lag
 * @property {number} lost
 * @property {string | null} error
 * @property {string | null} delivered_at
 *
 * @typedef {{agents: string[], operations: string[], let_through: number}} Shadow
 *
 * @typedef {object} PolicyVersion
 * @property {string} policy_version
 * @property {string} since
 * @property {string} by
 * @property {number} operations
 * @property {number} agents
 *
 * @typedef {{outcome: import("./verdict.js").Outcome, reason: string | null}} Ruling
 *
 * @typedef {object} Difference
 * @property {number} calls
 * @property {string} agent_id
 * @property {string} operation
 * @property {string} request_id
 * @property {Ruling} before
 * @property {Ruling} after
 *
 * @typedef {object} Candidate
 * @property {string | null} candidate_version
 * @property {string[]} errors
 * @property {string | null} since
 * @property {number} calls
 * @property {number} stricter
 * @property {number} looser
 * @property {number} lost
 * @property {Difference[]} changes
 *
 * @typedef {object} Verdict
 * @property {boolean} allowed
 * @property {string | null} blocked_by
 * @property {string} reason
 * @property {Record<string, {passed: boolean, details: string} | null>} [security_checks]
 * @property {object} [approval]
 * @property {boolean} [held]
 * @property {Rule | null} [rule]
 */

/**
 * @typedef {object} Page What a view is given.
 * @property {HTMLElement} root
 * @property {URLSearchParams} query
 * @property {AbortSignal} signal Aborts when the operator goes elsewhere.
 * @property {(role: Role) => boolean} may
 * @property {(ms: number, draw: () => Promise<void>) => () => Promise<void>} every Runs `draw`
 *   now, at intervals and after each change. It gives a way to run it at once.
 */

export {};
