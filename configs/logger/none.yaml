progress: false
tensorboard: false
