-- Runs once, when the volume is new. Chaperone gets a role that owns one database and no more.
\getenv password POSTGRES_PASSWORD
CREATE ROLE chaperone LOGIN PASSWORD :'password';
CREATE DATABASE audit OWNER chaperone ENCODING 'UTF8';
-- The superuser is left with the container's own socket.
ALTER ROLE CURRENT_USER PASSWORD NULL;
