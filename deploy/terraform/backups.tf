# Saves the roster from Redis each hour: keys, users, freezes and the vault. ElastiCache's own
# snapshots are daily. PostgreSQL has the audit log. The task has no node's data folder, so it
# saves the config beside the roster.
resource "aws_efs_file_system" "backups" {
  # checkov:skip=CKV_AWS_184:AWS's own key encrypts it.
  # checkov:skip=CKV2_AWS_18:It has the automatic backups below, in place of a plan.
  encrypted = true
  tags      = { Name = "${var.name}-backups" }
}

resource "aws_efs_backup_policy" "backups" {
  file_system_id = aws_efs_file_system.backups.id

  backup_policy {
    status = "ENABLED"
  }
}

resource "aws_efs_mount_target" "backups" {
  count = length(var.task_subnet_ids)

  file_system_id  = aws_efs_file_system.backups.id
  subnet_id       = var.task_subnet_ids[count.index]
  security_groups = [aws_security_group.backups.id]
}

resource "aws_efs_access_point" "backups" {
  file_system_id = aws_efs_file_system.backups.id

  posix_user {
    uid = 65532
    gid = 65532
  }

  root_directory {
    path = "/chaperone"

    creation_info {
      owner_uid   = 65532
      owner_gid   = 65532
      permissions = "0700"
    }
  }
}

data "aws_iam_policy_document" "backups" {
  statement {
    actions   = ["elasticfilesystem:ClientMount", "elasticfilesystem:ClientWrite"]
    resources = [aws_efs_file_system.backups.arn]

    principals {
      type        = "AWS"
      identifiers = [aws_iam_role.backups.arn]
    }
  }
}

resource "aws_efs_file_system_policy" "backups" {
  file_system_id = aws_efs_file_system.backups.id
  policy         = data.aws_iam_policy_document.backups.json
}

resource "aws_ecs_task_definition" "backups" {
  family                   = "${var.name}-backups"
  requires_compatibilities = ["FARGATE"]
  network_mode             = "awsvpc"
  cpu                      = 256
  memory                   = 512
  execution_role_arn       = aws_iam_role.execution.arn
  task_role_arn            = aws_iam_role.backups.arn

  container_definitions = jsonencode([merge(local.containers.backups, {
    image            = var.backups_image
    environment      = concat(local.containers.backups.environment, [{ name = "REDIS_URL", value = var.environment["REDIS_URL"] }])
    secrets          = [for secret in local.secrets : secret if secret.name == "REDIS_PASSWORD"]
    logConfiguration = local.logs
  })])

  volume {
    name = "state"
  }

  volume {
    name = "backups"

    efs_volume_configuration {
      file_system_id     = aws_efs_file_system.backups.id
      transit_encryption = "ENABLED"

      authorization_config {
        access_point_id = aws_efs_access_point.backups.id
        iam             = "ENABLED"
      }
    }
  }
}

resource "aws_scheduler_schedule" "backups" {
  # checkov:skip=CKV_AWS_297:The schedule holds no secret.
  name                = "${var.name}-backups"
  schedule_expression = "cron(0 * * * ? *)"

  flexible_time_window {
    mode = "OFF"
  }

  target {
    arn      = aws_ecs_cluster.this.arn
    role_arn = aws_iam_role.scheduler.arn

    ecs_parameters {
      task_definition_arn = aws_ecs_task_definition.backups.arn
      launch_type         = "FARGATE"

      network_configuration {
        subnets         = var.task_subnet_ids
        security_groups = [aws_security_group.tasks.id]
      }
    }
  }

  depends_on = [aws_efs_mount_target.backups, aws_efs_file_system_policy.backups]
}
