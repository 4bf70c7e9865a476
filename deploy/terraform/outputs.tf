output "load_balancer" {
  description = "Point the certificate's name at this"
  value       = aws_lb.this.dns_name
}

output "agents_security_group_id" {
  description = "Give it to the agents, as their only group"
  value       = aws_security_group.agents.id
}

output "tasks_security_group_id" {
  description = "Let it into Redis, PostgreSQL and the backends"
  value       = aws_security_group.tasks.id
}

output "task_network" {
  description = "For `aws ecs run-task --network-configuration`, to restore a backup"
  value = jsonencode({
    awsvpcConfiguration = { subnets = var.task_subnet_ids, securityGroups = [aws_security_group.tasks.id] }
  })
}
