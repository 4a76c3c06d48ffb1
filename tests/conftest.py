import gc


def pytest_collection_finish():
    # napari collects garbage whenever a layer goes, and would walk every imported module each time.
    gc.collect()
    gc.freeze()
