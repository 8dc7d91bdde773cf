"""Plans and policies on one recorded log, against one bound."""
