progress: true
tensorboard: true
