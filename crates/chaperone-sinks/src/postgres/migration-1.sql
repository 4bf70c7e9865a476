CREATE TABLE chaperone_schema (
    version integer PRIMARY KEY,
    applied_at timestamptz NOT NULL DEFAULT now()
);

-- `record` is the line as the log has it. It is text, because jsonb refuses \u0000 and would
-- change the bytes that `hash` covers. `tenant` is empty for the main config.
CREATE TABLE chaperone_records (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    tenant text NOT NULL,
    log text NOT NULL,
    seq bigint NOT NULL,
    hash text NOT NULL,
    at timestamptz NOT NULL,
    kind text NOT NULL,
    agent_id text,
    session text,
    request_id text,
    endpoint text,
    blocked_by text,
    outcome text,
    shadow boolean NOT NULL DEFAULT false,
    user_digest text,
    words text NOT NULL,
    record text NOT NULL,
    UNIQUE (tenant, hash)
);
CREATE INDEX ON chaperone_records (tenant, at, id);
CREATE INDEX ON chaperone_records (tenant, agent_id, at, id);
CREATE INDEX ON chaperone_records (tenant, session);
CREATE INDEX ON chaperone_records (tenant, request_id);
CREATE INDEX ON chaperone_records (tenant, user_digest) WHERE user_digest IS NOT NULL;

-- The last record of each log. It changes in the transaction that adds the records.
CREATE TABLE chaperone_logs (
    tenant text NOT NULL,
    log text NOT NULL,
    seq bigint NOT NULL,
    hash text NOT NULL,
    PRIMARY KEY (tenant, log)
);

-- No record of such a user, up to that time, is added again.
CREATE TABLE chaperone_erasures (
    tenant text NOT NULL,
    user_digest text NOT NULL,
    through timestamptz NOT NULL,
    PRIMARY KEY (tenant, user_digest)
);
