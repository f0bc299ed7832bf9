"""Using a trained model: correcting a user's photographs, and exporting the model to ONNX.

A *capture* is one RGB image of a camera, with or without a reading of the multispectral (MS) sensor
that was taken at the same time. `job.predict` parses the options, and `predictor.Predictor` takes
each capture through these steps:

1. `captures` and `ms_captures` read the files as linear values, and `camera` identifies the camera.
2. `correction` runs the method, which gives a colour transform.
3. `outputs` applies the transform and saves the files, using `highlights`, `encoding`,
   `array_files`, `chart` and `lut`.

`folders` pairs the files of a folder into captures, and `model_choice` loads the model.
`input_coding` holds the options on a file's levels. `own_results` tells earlier results from a
user's files, and `sensor_response` checks that weights expect a real sensor's response.
"""
