"""PPO, DQN, CEM and imitation on any vector environment, and the policies they leave."""
