"""PPO, DQN and CEM on any vector environment, and the policies they leave."""
