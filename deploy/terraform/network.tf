# Terraform takes away a new group's default way out, so each has only the rules below.
resource "aws_security_group" "agents" {
  # checkov:skip=CKV2_AWS_5:It is for the agents, which run outside this module.
  name        = "${var.name}-agents"
  description = "Agents, whose only way out is Chaperone"
  vpc_id      = var.vpc_id
}

resource "aws_security_group" "load_balancer" {
  name        = "${var.name}-load-balancer"
  description = "The load balancer of Chaperone"
  vpc_id      = var.vpc_id
}

resource "aws_security_group" "tasks" {
  name        = "${var.name}-tasks"
  description = "The tasks of Chaperone"
  vpc_id      = var.vpc_id
}

resource "aws_security_group" "backups" {
  name        = "${var.name}-backups"
  description = "The file system with the backups of Chaperone"
  vpc_id      = var.vpc_id
}

locals {
  # Each needs a rule at both ends.
  paths = {
    "agents to the load balancer" = {
      from = aws_security_group.agents.id
      to   = aws_security_group.load_balancer.id
      port = local.listeners.agents.port
    }
    "calls to the tasks" = {
      from = aws_security_group.load_balancer.id
      to   = aws_security_group.tasks.id
      port = local.listeners.agents.task_port
    }
    "operators to the tasks" = {
      from = aws_security_group.load_balancer.id
      to   = aws_security_group.tasks.id
      port = local.listeners.admin.task_port
    }
    "tasks to the backups" = {
      from = aws_security_group.tasks.id
      to   = aws_security_group.backups.id
      port = 2049
    }
  }
}

resource "aws_vpc_security_group_egress_rule" "path" {
  for_each = local.paths

  description                  = each.key
  security_group_id            = each.value.from
  referenced_security_group_id = each.value.to
  ip_protocol                  = "tcp"
  from_port                    = each.value.port
  to_port                      = each.value.port
}

resource "aws_vpc_security_group_ingress_rule" "path" {
  for_each = local.paths

  description                  = each.key
  security_group_id            = each.value.to
  referenced_security_group_id = each.value.from
  ip_protocol                  = "tcp"
  from_port                    = each.value.port
  to_port                      = each.value.port
}

resource "aws_vpc_security_group_ingress_rule" "operators" {
  for_each = var.operator_ranges

  description       = "operators to the load balancer"
  security_group_id = aws_security_group.load_balancer.id
  cidr_ipv4         = each.key
  ip_protocol       = "tcp"
  from_port         = local.listeners.admin.port
  to_port           = local.listeners.admin.port
}

resource "aws_vpc_security_group_egress_rule" "backends" {
  for_each = { for port in var.egress_ports : tostring(port) => port }

  description       = "tasks to the backends and the stores"
  security_group_id = aws_security_group.tasks.id
  cidr_ipv4         = "0.0.0.0/0"
  ip_protocol       = "tcp"
  from_port         = each.value
  to_port           = each.value
}
