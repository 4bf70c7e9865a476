# Chaperone on ECS Fargate, in a VPC that already has Redis and PostgreSQL. See docs/deploy.md.
terraform {
  required_version = ">= 1.6"

  required_providers {
    aws = {
      source  = "hashicorp/aws"
      version = "~> 6.0"
    }
  }
}
