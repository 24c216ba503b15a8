progress: true
tensorboard: false
