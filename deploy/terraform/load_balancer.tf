locals {
  listeners = {
    agents = { port = 443, task_port = 8002, probe = "/gateway/health" }
    admin  = { port = 8443, task_port = 8080, probe = "/health" }
  }
}

resource "aws_lb" "this" {
  name                       = var.name
  internal                   = true
  load_balancer_type         = "application"
  subnets                    = var.load_balancer_subnet_ids
  security_groups            = [aws_security_group.load_balancer.id]
  drop_invalid_header_fields = true
  enable_deletion_protection = true
  # The admin API compares Origin with Host, port and all.
  preserve_host_header = true
  # Above the ten minutes that a model may be silent. Below the proxy's IDLE_TIMEOUT, or a call
  # could be sent on a connection that is closing.
  idle_timeout = 630

  dynamic "access_logs" {
    for_each = var.access_log_bucket == null ? [] : [var.access_log_bucket]

    content {
      enabled = true
      bucket  = access_logs.value
      prefix  = var.name
    }
  }
}

resource "aws_lb_target_group" "this" {
  # checkov:skip=CKV_AWS_378:TLS ends at the load balancer, which alone can reach the tasks.
  for_each = local.listeners

  name        = "${var.name}-${each.key}"
  vpc_id      = var.vpc_id
  target_type = "ip"
  protocol    = "HTTP"
  port        = each.value.task_port
  # ECS waits this long for calls in flight before it sends SIGTERM.
  deregistration_delay = 120

  # Alive, not ready: ECS replaces a task that fails this, so an outage of Redis would end them
  # all, with whatever their logs have not yet delivered.
  health_check {
    path                = each.value.probe
    interval            = 10
    timeout             = 5
    healthy_threshold   = 2
    unhealthy_threshold = 3
  }

  # A sign-in to the dashboard holds on one task.
  stickiness {
    type    = "lb_cookie"
    enabled = each.key == "admin"
  }
}

resource "aws_lb_listener" "this" {
  for_each = local.listeners

  load_balancer_arn = aws_lb.this.arn
  port              = each.value.port
  protocol          = "HTTPS"
  ssl_policy        = "ELBSecurityPolicy-TLS13-1-2-2021-06"
  certificate_arn   = var.certificate_arn

  default_action {
    type             = "forward"
    target_group_arn = aws_lb_target_group.this[each.key].arn
  }
}
