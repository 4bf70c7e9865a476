variable "name" {
  description = "What every resource's name begins with"
  type        = string
  default     = "chaperone"

  validation {
    condition     = can(regex("^[a-z][a-z0-9-]{0,23}[a-z0-9]$", var.name))
    error_message = "A name has 2 to 25 lower-case letters, digits and inner hyphens."
  }
}

variable "image" {
  description = "The proxy's image for x86-64, with your deploy/config built in"
  type        = string
}

variable "backups_image" {
  description = "The Dockerfile's target `backups`, from the same build"
  type        = string
}

variable "vpc_id" {
  description = "The VPC of the agents, Redis and PostgreSQL"
  type        = string
}

variable "task_subnet_ids" {
  description = "Private subnets with a way out to the backends, each in a zone of its own"
  type        = list(string)

  validation {
    condition     = length(var.task_subnet_ids) >= 2
    error_message = "Give subnets in two zones or more."
  }
}

variable "load_balancer_subnet_ids" {
  description = "Subnets for the load balancer, in the same zones"
  type        = list(string)

  validation {
    condition     = length(var.load_balancer_subnet_ids) >= 2
    error_message = "A load balancer needs subnets in two zones or more."
  }
}

variable "load_balancer_range" {
  description = "A CIDR with the load balancer's subnets and no agent in it. Without it, every call is recorded as from the load balancer."
  type        = string
  default     = ""
}

variable "certificate_arn" {
  description = "An ACM certificate for the name that you will point at the load balancer"
  type        = string
}

variable "operator_ranges" {
  description = "The CIDRs that may reach the admin API and the dashboard, on port 8443"
  type        = set(string)
  default     = []
}

variable "egress_ports" {
  description = "The TCP ports that the proxy may connect to. ECS itself needs 443."
  type        = set(number)
  default     = [443, 5432, 6379]
}

variable "environment" {
  description = "The config's variables that are not secret: REDIS_URL, POSTGRES_URL and SHOP_URL"
  type        = map(string)

  validation {
    condition     = contains(keys(var.environment), "REDIS_URL") && contains(keys(var.environment), "POSTGRES_URL")
    error_message = "Set REDIS_URL and POSTGRES_URL: tasks share their state, and a task's disk ends with it."
  }
}

variable "secret_arn" {
  description = "A Secrets Manager secret, under the account's default key, that holds a JSON object of variables"
  type        = string
}

variable "secret_names" {
  description = "The variables to take from that secret. No value passes through Terraform."
  type        = set(string)
  default = [
    "CHAPERONE_ADMIN_TOKEN", "CHAPERONE_VAULT_KEY", "REDIS_PASSWORD", "POSTGRES_PASSWORD",
    "SHOP_KEY", "OPENAI_API_KEY",
  ]
}

variable "access_log_bucket" {
  description = "A bucket for the load balancer's access logs. They hold URLs, with any key in a query."
  type        = string
  default     = null
}
