progress: false
tensorboard: true
