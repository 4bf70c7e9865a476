data "aws_region" "current" {}

locals {
  # In a file of their own, which the tests check against ECS's API and run.
  containers = jsondecode(file("${path.module}/containers.json"))

  environment = merge(var.environment, { LOAD_BALANCER_RANGE = var.load_balancer_range })
  secrets     = [for name in var.secret_names : { name = name, valueFrom = "${var.secret_arn}:${name}::" }]

  logs = {
    logDriver = "awslogs"
    options = {
      awslogs-group         = aws_cloudwatch_log_group.this.name
      awslogs-region        = data.aws_region.current.region
      awslogs-stream-prefix = var.name
    }
  }
}

resource "aws_cloudwatch_log_group" "this" {
  # checkov:skip=CKV_AWS_158:AWS's own key encrypts it, and the process's log holds no secret.
  name              = "/ecs/${var.name}"
  retention_in_days = 365
}

resource "aws_ecs_cluster" "this" {
  name = var.name

  setting {
    name  = "containerInsights"
    value = "enabled"
  }
}

# The task has no role: Chaperone calls no AWS API with one.
resource "aws_ecs_task_definition" "proxy" {
  family                   = var.name
  requires_compatibilities = ["FARGATE"]
  network_mode             = "awsvpc"
  cpu                      = 1024
  memory                   = 2048
  execution_role_arn       = aws_iam_role.execution.arn

  container_definitions = jsonencode([merge(local.containers.proxy, {
    image = var.image
    environment = concat(
      local.containers.proxy.environment,
      [for name, value in local.environment : { name = name, value = value }],
    )
    secrets          = local.secrets
    logConfiguration = local.logs
  })])

  volume {
    name = "state"
  }
}

resource "aws_ecs_service" "proxy" {
  name                               = var.name
  cluster                            = aws_ecs_cluster.this.id
  task_definition                    = aws_ecs_task_definition.proxy.arn
  launch_type                        = "FARGATE"
  desired_count                      = 2
  deployment_minimum_healthy_percent = 100
  deployment_maximum_percent         = 200
  health_check_grace_period_seconds  = 60

  # A policy that does not load stops the new tasks, and the old ones stay.
  deployment_circuit_breaker {
    enable   = true
    rollback = true
  }

  network_configuration {
    subnets          = var.task_subnet_ids
    security_groups  = [aws_security_group.tasks.id]
    assign_public_ip = false
  }

  dynamic "load_balancer" {
    for_each = local.listeners

    content {
      target_group_arn = aws_lb_target_group.this[load_balancer.key].arn
      container_name   = local.containers.proxy.name
      container_port   = load_balancer.value.task_port
    }
  }

  lifecycle {
    ignore_changes = [desired_count]
  }

  depends_on = [aws_lb_listener.this, aws_iam_role_policy.secret, aws_iam_role_policy_attachment.execution]
}

resource "aws_appautoscaling_target" "proxy" {
  service_namespace  = "ecs"
  resource_id        = "service/${aws_ecs_cluster.this.name}/${aws_ecs_service.proxy.name}"
  scalable_dimension = "ecs:service:DesiredCount"
  min_capacity       = 2
  max_capacity       = 10
}

resource "aws_appautoscaling_policy" "cpu" {
  name               = "${var.name}-cpu"
  policy_type        = "TargetTrackingScaling"
  service_namespace  = aws_appautoscaling_target.proxy.service_namespace
  resource_id        = aws_appautoscaling_target.proxy.resource_id
  scalable_dimension = aws_appautoscaling_target.proxy.scalable_dimension

  target_tracking_scaling_policy_configuration {
    target_value       = 70
    scale_out_cooldown = 60
    scale_in_cooldown  = 600

    predefined_metric_specification {
      predefined_metric_type = "ECSServiceAverageCPUUtilization"
    }
  }
}
